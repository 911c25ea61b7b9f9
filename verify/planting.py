"""A model of a copy of the core, with faults in it that can be switched on one at a time."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import drivers
from recipe import ROOT, in_parallel, is_algorithm, sources

_WAKE = re.compile(
    r"^ +((?:futex_wake|eventcount_(?:mark|signal)|signal_room|pass_on_\w+|wake_\w+)\([^;]*;)",
    re.MULTILINE,
)
_SWITCH = "({{ extern _Bool is_planted(int); is_planted({}); }})"


@dataclass(frozen=True)
class Fault:
    """`faulty` goes in front of the text at `start`. PLANTED in it is true while it is on."""

    file: str
    start: int
    faulty: str

    def __str__(self) -> str:
        """Its file, its function and the first word that follows it."""
        source = (ROOT / self.file).read_text()
        functions = re.findall(r"^\w[^(\n]*?(\w+)\(", source[: self.start], re.MULTILINE)
        word = re.findall(r"\w+", source[self.start :])[0]
        return f"{self.file.removeprefix('csrc/core/')} {functions[-1]} {word}"


def before(file: str, text: str, faulty: str) -> Fault:
    source = (ROOT / "csrc/core" / file).read_text()
    assert source.count(text) == 1, f"{file} has {text!r} {source.count(text)} times"
    return Fault(f"csrc/core/{file}", source.index(text), faulty)


def lost_wakes() -> Iterator[Fault]:
    """One for each statement that wakes a sleeper, passes a wake on or keeps one owed."""
    for file in filter(is_algorithm, sources("csrc/core/**/*.[ch]")):
        for wake in _WAKE.finditer((ROOT / file).read_text()):
            yield Fault(file, wake.start(1), "if (PLANTED) {} else ")


class Planted:
    def __init__(self, folder: Path, faults: Iterable[Fault], iterations: dict[str, int]) -> None:
        self._faults, self._iterations = sorted(faults, key=lambda each: -each.start), iterations
        shutil.copytree(ROOT / "csrc/core", folder / "csrc/core")
        for number, fault in enumerate(self._faults):
            source = (folder / fault.file).read_text()
            faulty = fault.faulty.replace("PLANTED", _SWITCH.format(number))
            (folder / fault.file).write_text(source[: fault.start] + faulty + source[fault.start :])
        self._program = drivers.build_planted_model(folder)
        self._sound = in_parallel(lambda scenario: self._run(scenario, -1, 0.2), iterations)
        failing = [name for name, run in self._sound.items() if run.returncode]
        assert not failing, f"{failing} fail as it is, so any fault would seem caught"

    def _run(self, scenario: str, number: int, share: float) -> subprocess.CompletedProcess[str]:
        command = [self._program, scenario, str(int(self._iterations[scenario] * share))]
        environment = os.environ | {"PLANTED": str(number)}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    def is_caught(self, fault: Fault, shares: Iterable[float] = (0.01, 0.1, 1)) -> bool:
        number = self._faults.index(fault)
        reaching = [
            name for name, run in self._sound.items() if f"planted {number}\n" in run.stdout
        ]
        return any(
            self._run(name, number, share).returncode for share in shares for name in reaching
        )
