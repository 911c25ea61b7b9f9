"""Race this checkout against an earlier commit, on the rows of `make bench` that both can run.

usage: python bench/against.py COMMIT [more arguments for pytest]

The machine's speed drifts, so figures from two runs cannot be compared. Here each build runs the
benchmarks in a process of its own, and the two take turns, one round of one row at a time.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from report import duration

ROOT = Path(__file__).resolve().parent.parent
ROWS = ["test_family.py", "test_locks.py", "test_queues.py", "test_waiting.py::test_import"]
ROUNDS = 11
SETTING = "ARMSYNC_BENCH_TURNS"  # The descriptors to wait on and to hand over by, and a file.


def _move_to_first_core() -> None:
    """The cores of a shared machine differ in speed. The process is free to leave again."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    os.sched_setaffinity(0, allowed)


class Turns:
    """One side. It runs only while the other waits."""

    def __init__(self, setting: str) -> None:
        mine, theirs, self._path = setting.split(":", 2)
        self._mine, self._theirs = int(mine), int(theirs)
        os.read(self._mine, 1)

    def race(self, work: str, contenders: dict[str, Callable[[], float]]) -> None:
        for name, contender in contenders.items():
            times = []
            for _ in range(ROUNDS):
                _move_to_first_core()
                times.append(contender())
                os.write(self._theirs, b".")
                os.read(self._mine, 1)
            with open(self._path, "a") as file:
                print(json.dumps([f"{work}: {name}", times]), file=file)


def build(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    command = [sys.executable, "setup.py", "build_ext", "--inplace"]
    subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
    return folder / "src"


def run_both(
    sources: list[Path], folder: Path, arguments: list[str]
) -> list[dict[str, list[float]]]:
    pipes, sides = [os.pipe(), os.pipe()], []
    for index, source in enumerate(sources):
        ends = pipes[index][0], pipes[1 - index][1]
        environment = {"PYTHONPATH": str(source), SETTING: f"{ends[0]}:{ends[1]}:{folder}/{index}"}
        with open(folder / f"{index}.log", "w") as log:
            command = [sys.executable, "-m", "pytest", "-x", "-k", "not flat", *ROWS, *arguments]
            sides.append(
                subprocess.Popen(
                    command,
                    cwd=ROOT / "bench",
                    env=os.environ | environment,
                    pass_fds=ends,
                    stdout=log,
                )
            )
    os.write(pipes[0][1], b".")
    for _, writer in pipes:  # So that a side does not wait for one that has ended.
        os.close(writer)
    for index, status in enumerate([side.wait() for side in sides]):
        if status:
            sys.exit((folder / f"{index}.log").read_text())
    return [dict(map(json.loads, (folder / name).read_text().splitlines())) for name in "01"]


def main(commit: str, *arguments: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        then, now = run_both([build(commit, folder), ROOT / "src"], folder, list(arguments))
    print(
        f"| Work | {commit} | Now | Times the speed (quartiles of the rounds) |\n|---|---|---|---|"
    )
    for row in then:
        low, middle, high = statistics.quantiles(map(float.__truediv__, then[row], now[row]))
        times = " | ".join(duration(statistics.median(side[row])) for side in (then, now))
        print(f"| {row} | {times} | {middle:.2f} ({low:.2f} to {high:.2f}) |")


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
