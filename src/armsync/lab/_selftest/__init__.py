"""`armsync selftest`: a machine tests the installed library. See docs/selftest.md."""

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Sequence

from .._kernels import choose_cores, matching
from .._litmus import LitmusResult
from .._machine import info
from . import ordering, recovery, workouts
from .checks import Result
from .children import supervise
from .report import Report

_LONGEST = 7 * 24 * 3600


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
    started, load, machine = time.monotonic(), os.getloadavg()[0], info(emulated=emulated)
    chosen = choose_cores(machine.cores, cores)
    name = f"armsync-selftest-{os.urandom(8).hex()}"
    every = [*ordering.checks(machine, chosen), *workouts.checks(chosen), *recovery.checks(name)]
    plan = matching(every, lambda check: f"{check.group} {check.name}", filters)

    results: list[Result] = []
    litmus: list[LitmusResult] = []
    overrun = 0.0  # What a check takes beyond its share: much, on a slow machine.
    try:
        for done, check in enumerate(plan):
            left = started + seconds - time.monotonic()
            weights = sum(each.weight for each in plan[done:]) or 1
            share = max(0.0, left * check.weight / weights - overrun)
            result, rows = supervise(check, share)
            if result.status == "passed":
                overrun = (overrun + max(0.0, result.seconds - share)) / 2
            elif result.status == "failed":  # A hang must not use up the time of the others.
                seconds += max(0.0, result.seconds - share)
            results.append(result)
            litmus += rows
            progress(done + 1, len(plan), result)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(f"/dev/shm/{name}")
    taken = round(time.monotonic() - started, 3)
    left_out = len(every) - len(plan)
    return Report(machine, chosen, round(load, 2), taken, left_out, tuple(results), tuple(litmus))
