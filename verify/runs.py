"""Running the model, and reading what it ran (see model/record.c)."""

import functools
import os
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

from library import Library
from recipe import ROOT, in_parallel, run

ITERATIONS = int(os.environ.get("VERIFY_ITERATIONS", 15_000))


@dataclass(frozen=True, order=True)
class Site:
    """A call of arch_<operation><bits> in the source."""

    file: str
    line: int
    operation: str
    bits: int
    order: str

    @property
    def primitive(self) -> str:
        return f"{self.operation}{self.bits or ''}"

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}:{self.primitive}"

    @property
    def statement(self) -> str:
        """Its source up to the end of the statement, with any label."""
        lines = (ROOT / self.file).read_text().splitlines()[self.line - 1 :]
        end = next(index for index, text in enumerate(lines) if ";" in text)
        return " ".join(" ".join(lines[: end + 1]).split())

    def __str__(self) -> str:
        return f"{self.place} {self.order}"


@dataclass(frozen=True)
class Call:
    """One way through a function. The flag marks a compare-and-swap that missed."""

    file: str
    function: str
    accesses: tuple[tuple[Site, bool], ...]


@dataclass(frozen=True)
class Run:
    fault: str  # Relacy's account, or nothing.
    reached: set[Site]
    calls: set[Call]
    called: set[int]  # The functions that were called from outside their own file.


class Model:
    def __init__(self, program: Path) -> None:
        self.program = Library(program)
        self.iterations: dict[str, int] = {}  # For each scenario.
        self._sites: dict[str, Site] = {}
        for kind, name, *rest in map(str.split, run(program).splitlines()):
            if kind == "scenario":
                assert name not in self.iterations, f"two scenarios are called {name}"
                self.iterations[name] = ITERATIONS // (10 if rest == ["1"] else 1)
            else:
                self._sites[name] = Site(rest[0], int(rest[1]), rest[2], int(rest[3]), rest[4])

    def _explore(self, *arguments: object) -> tuple[str, list[str]]:
        command = [self.program.path, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True)
        lines = done.stdout.splitlines()
        ours = ("call ", "reached ")
        account = "\n".join(line for line in lines if not line.startswith(ours))
        fault = f"status {done.returncode}\n{account[:3000]}\n...\n{account[-6000:]}"
        return fault if done.returncode else "", [line for line in lines if line.startswith(ours)]

    @functools.cache  # noqa: B019  There is one model in a process.
    def _site(self, index: str, order: str) -> Site:
        return replace(self._sites[index], order=order)

    def run(self, scenario: str) -> Run:
        fault, lines = self._explore(scenario, self.iterations[scenario])
        result = Run(fault, set(), set(), set())
        for kind, first, *rest in map(str.split, lines):
            if kind == "reached":
                result.reached.add(self._site(first, *rest))
                continue
            function = self.program.functions[int(first, 16)]
            steps = (step.split("/") for step in rest)
            accesses = tuple((self._site(at, order), missed == "1") for at, order, missed in steps)
            result.calls.add(Call(function.file, function.name, accesses))
            result.called.add(function.start)
        return result

    def fault_with(self, scenario: str, site: Site, order: str, share: float = 1) -> str:
        """What goes wrong if the site has that order, within a share of the usual schedules."""
        iterations = max(1, int(self.iterations[scenario] * share))
        fault, _ = self._explore(scenario, iterations, site.place, order)
        assert not fault or fault.startswith("status 1\n"), f"{scenario} crashed: {fault}"
        return fault

    @functools.cached_property
    def runs(self) -> dict[str, Run]:
        return in_parallel(self.run, self.iterations)

    @functools.cached_property
    def reached(self) -> dict[Site, list[str]]:
        """The scenarios that reach each site of the core."""
        found: dict[Site, list[str]] = {}
        for scenario, result in self.runs.items():
            for site in result.reached:
                found.setdefault(site, []).append(scenario)
        return {site: found[site] for site in sorted(found) if site.file.startswith("csrc/")}

    @functools.cached_property
    def written(self) -> set[Site]:
        """Every site of the core. The order is "?" only if it is a variable and never ran."""
        ran = {site.place for site in self.reached}
        return set(self.reached) | {
            site
            for site in self._sites.values()
            if site.file.startswith("csrc/") and (site.order != "?" or site.place not in ran)
        }

    @functools.cached_property
    def calls(self) -> list[Call]:
        calls = set().union(*(result.calls for result in self.runs.values()))
        return sorted(calls, key=lambda call: (len(call.accesses), call.file, call.function))
