"""The branches of the core that no scenario takes, from clang's source-based coverage.

A branch is a region of source that runs or not as a whole: an arm of an `if` or of `?:`, the body
of a loop, the right side of `&&` or `||`, or what follows a `return`. A header's branch is taken
if any file that includes it takes it.
"""

import json
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

from recipe import ROOT, in_parallel, is_algorithm, run

# Of each scenario's schedules. A branch that needs more is too rare for a fault in it to show.
SHARE = 0.2
_CODE = 0  # Among llvm-cov's kinds of region.


@dataclass(frozen=True, order=True)
class Branch:
    file: str
    span: tuple[int, int, int, int]  # The line and column of its start, and of its end.

    @property
    def text(self) -> str:
        first, start, last, end = self.span
        lines = (ROOT / self.file).read_text().splitlines()[first - 1 : last]
        lines[-1] = lines[-1][: end - 1]
        return " ".join(" ".join(lines)[start - 1 :].split())

    def contains(self, other: "Branch") -> bool:
        inside = self.span[:2] <= other.span[:2] and other.span[2:] <= self.span[2:]
        return self.file == other.file and inside and self != other

    def __str__(self) -> str:
        return f"{self.file}:{self.span[0]}: {self.text[:100]}"


class Coverage:
    def __init__(self, program: Path, iterations: dict[str, int]) -> None:
        def profile(scenario: str) -> Path:
            path = program.with_name(f"{scenario}.profraw")
            command = [program, scenario, str(int(iterations[scenario] * SHARE))]
            environment = os.environ | {"LLVM_PROFILE_FILE": str(path)}
            subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
            return path

        self._program, self._profiles = program, in_parallel(profile, iterations)

    def branches(self, without: str | None = None) -> dict[Branch, bool]:
        """Whether each is taken, leaving out the scenarios that have `without` in their names."""
        paths = [
            path for name, path in self._profiles.items() if not without or without not in name
        ]
        merged = self._program.with_suffix(".profdata")
        run("llvm-profdata", "merge", *paths, "-o", merged)
        report = run("llvm-cov", "export", self._program, f"-instr-profile={merged}")
        taken: dict[Branch, bool] = {}
        for function in json.loads(report)["data"][0]["functions"]:
            file = os.path.relpath(ROOT / function["filenames"][0], ROOT)
            for *span, count, macro, _, kind in function["regions"]:
                if kind == _CODE and not macro and file.startswith("csrc/core/"):
                    branch = Branch(file, tuple(span))
                    taken[branch] = taken.get(branch, False) or count > 0
        return {branch: each for branch, each in taken.items() if is_algorithm(branch.file)}


def untaken(branches: dict[Branch, bool]) -> list[Branch]:
    """Less those that lie within another of them."""
    missed = [branch for branch, is_taken in branches.items() if not is_taken]
    return sorted(each for each in missed if not any(other.contains(each) for other in missed))
