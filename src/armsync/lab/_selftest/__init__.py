"""`armsync selftest`: a machine tests the installed library. See docs/selftest.md."""

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Sequence

from .._conditions import Watch
from .._kernels import choose_cores, matching
from .._litmus import LitmusResult
from .._machine import info
from . import ordering, recovery, workouts
from .checks import Result
from .children import supervise
from .report import Report

_LONGEST = 7 * 24 * 3600


class _Budget:
    """Shares out the time that is left, allowing for what each check takes beyond its share."""

    def __init__(self, started: float, seconds: float, weights: float) -> None:
        self._end, self._weights = started + seconds, weights
        # However long the first checks have taken, the last ones must still test something.
        self._least = seconds / 2 / (weights or 1)
        self._overrun = 0.0

    def share(self, weight: float) -> float:
        fair = (self._end - time.monotonic()) * weight / (self._weights or 1)
        return max(fair - self._overrun, self._least * weight)

    def spend(self, weight: float, share: float, result: Result) -> None:
        self._weights -= weight
        beyond = max(0.0, result.seconds - share)
        if result.status == "passed":
            self._overrun = (self._overrun + beyond) / 2
        elif result.status == "failed":  # A hang must not use up the time of the others.
            self._end += beyond


def run(
    filters: Iterable[str],
    *,
    seconds: float,
    cores: Sequence[int] | None,
    emulated: bool | None,
    progress: Callable[[int, int, Result], object],
) -> Report:
    """`progress` is called after each check, with the checks done, those in all, and the result."""
    if not 0 <= seconds <= _LONGEST:
        raise ValueError(f"seconds must be from 0 to {_LONGEST}, not {seconds:g}")
    started, machine = time.monotonic(), info(emulated=emulated)
    chosen = choose_cores(machine.cores, cores)
    name = f"armsync-selftest-{os.urandom(8).hex()}"
    every = [*ordering.checks(machine, chosen), *workouts.checks(chosen), *recovery.checks(name)]
    plan = matching(every, lambda check: f"{check.group} {check.name}", filters)

    watch = Watch(chosen)
    results: list[Result] = []
    litmus: list[LitmusResult] = []
    budget = _Budget(started, seconds, sum(check.weight for check in plan))
    try:
        for check in plan:
            share = budget.share(check.weight)
            result, rows = supervise(check, share)
            budget.spend(check.weight, share, result)
            results.append(result)
            litmus += rows
            progress(len(results), len(plan), result)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(f"/dev/shm/{name}")
    taken = round(time.monotonic() - started, 3)
    left_out = len(every) - len(plan)
    return Report(machine, chosen, watch.stop(), taken, left_out, tuple(results), tuple(litmus))
