"""The outcome of a selftest, what it could not show, and its two forms."""

import dataclasses
import json
import platform
import struct
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

from ..._base.version import VERSION
from .. import _emulator
from .._conditions import Conditions
from .._forms import conditions_as_data
from .._litmus import LitmusReport, LitmusResult
from .._machine import Machine
from .checks import Result

_FORMAT = 1
_WIDTH = 80
_STRONGLY_ORDERED = ("x86_64", "i386", "i686", "s390x")
_FEW_ROUNDS = 1000


@dataclass(frozen=True)
class Report:
    machine: Machine
    cores: tuple[int, ...]  # Those that it was to use.
    conditions: Conditions
    seconds: float
    left_out: int  # Checks that the filters passed over.
    results: tuple[Result, ...]
    litmus: tuple[LitmusResult, ...]

    @property
    def faults(self) -> list[Result]:
        return [result for result in self.results if result.status == "failed"]

    @property
    def passed(self) -> bool:
        return not self.faults and any(result.status == "passed" for result in self.results)

    def _ordering_limits(self) -> Iterator[str]:
        is_strong = platform.machine() in _STRONGLY_ORDERED
        if self.machine.emulator:
            yield (
                f"The CPU is emulated by {self.machine.emulator}. That shows that the instructions"
                " run, and not that ARM hardware keeps their order."
            )
        elif denied := _emulator.detect(None):
            yield f"The CPU was declared to be real, but there are signs of {denied}."
        if len(self.cores) < 2:
            yield (
                "With one core no two threads run at once, so no missing barrier can show. The"
                " stress tested exclusion under preemption, and wake-ups."
            )
            return
        if is_strong:
            yield (
                f"This CPU ({platform.machine()}) is strongly ordered, so a missing acquire or"
                " release barrier cannot show. No ARM code ran."
            )
        control = LitmusReport(self.machine, self.litmus).control_reordered
        passing = [row for row in self.litmus if (row.test, row.ordering) == ("MP", "none")]
        if control is False:
            yield (
                "The control (SB with no barrier) never reordered, so the counts of 0 mean little,"
                " and a missing barrier might not have shown."
            )
        if passing and not passing[0].seen and not is_strong:
            yield (
                "MP with no barrier never reordered, so a missing acquire or release barrier"
                " might not have shown."
            )

    def limits(self) -> list[str]:
        """What a pass does not mean."""
        found = list(self._ordering_limits())
        for row in self.litmus:
            if row.emulator_fault:
                found.append(f"{row.test} with {row.ordering} is not judged: {row.emulator_fault}.")
        if few := sum(row.rounds < _FEW_ROUNDS for row in self.litmus):
            found.append(
                f"{few} of the {len(self.litmus)} litmus rows ran fewer than {_FEW_ROUNDS:,}"
                " rounds, because their threads seldom had both cores at once."
            )
        if self.conditions.is_busy:
            found.append("The machine was busy, and other work keeps threads from racing.")
        skipped: dict[str | None, list[str]] = {}
        for result in self.results:
            if result.status == "skipped":
                skipped.setdefault(result.detail, []).append(f"{result.group} {result.name}")
        found += [f"Skipped {', '.join(names)}: {why}." for why, names in skipped.items()]
        if self.left_out:
            found.append(f"The filters left out {self.left_out} of the checks.")
        return found

    def _system(self) -> dict[str, object]:
        try:
            release = platform.freedesktop_os_release().get("PRETTY_NAME")
        except OSError:
            release = None
        return {
            "os": release,
            "architecture": platform.machine(),
            "bits": 8 * struct.calcsize("P"),
            "load": self.conditions.before.load,
        }

    def to_json(self) -> str:
        document = {
            "format": _FORMAT,
            "version": VERSION,
            "passed": self.passed,
            "seconds": self.seconds,
            "caveat": self.machine.caveat,
            "machine": dataclasses.asdict(self.machine),
            "system": self._system(),
            **conditions_as_data(self.conditions),
            "cores": self.cores,
            "checks": [dataclasses.asdict(result) for result in self.results],
            "litmus": [dataclasses.asdict(row) for row in self.litmus],
            "not_shown": self.limits(),
        }
        return json.dumps(document, indent=1) + "\n"

    def _heading(self) -> Iterator[str]:
        machine, system = self.machine, self._system()
        facts = {
            "CPU": machine.cpu,
            "cores": " ".join(map(str, self.cores)),
            "system": f"{system['os'] or 'Linux'}, {machine.kernel} {system['architecture']}",
            "Python": f"{machine.python}, {system['bits']}-bit",
            "backend": f"{machine.backend}, because {machine.backend_reason}",
            "emulator": machine.emulator or "none",
            "state": self.conditions.summary(),
        }
        yield f"armsync {VERSION} selftest"
        for name, value in facts.items():
            yield from _hanging(f"{name:10}", value)

    def _table(self) -> Iterator[str]:
        controls = {row.test: row for row in self.litmus if row.ordering == "none"}
        for result in self.results:
            line = row_of(result)
            if result.group == "litmus" and (control := controls.get(result.name)):
                line += f", {control.seen:,} reordered with no barrier"
            yield line

    def to_text(self) -> str:
        """Plain lines, with the verdict last."""
        lines = [*self._heading(), "", *self._table()]
        faults = [f"{each.group} {each.name}: {each.detail}" for each in self.faults]
        notes = {
            "Warnings:": self.conditions.warnings,
            "Not shown here:": self.limits(),
            "Faults:": faults,
        }
        for title, items in notes.items():
            if items:
                lines += ["", title, *(line for item in items for line in _hanging("- ", item))]
        ran = sum(result.status != "skipped" for result in self.results)
        verdict = f"FAILED: {len(faults)} of" if faults else "PASSED: no fault in"
        if not ran:
            verdict = "NOTHING RAN:"
        lines += ["", f"{verdict} {ran} check{'s' * (ran != 1)}, in {self.seconds:.0f} s."]
        return "\n".join(lines) + "\n"


def _hanging(label: str, text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=label, subsequent_indent=" " * len(label))


def row_of(result: Result) -> str:
    status = result.status.upper() if result.status == "failed" else result.status
    line = f"{result.group:9}{result.name:27}{status:7}"
    return (
        line
        if result.status == "skipped"
        else f"{line}{result.rounds:12,} round{'s' * (result.rounds != 1)}"
    )
