"""Timing the rows."""

import random
import statistics
import time
from collections.abc import Iterable, Sequence

from .._base import checks
from . import _plan
from ._conditions import Watch
from ._kernels import NEEDS_TWO_CORES, Progress, choose_cores, matching, sample
from ._machine import info
from ._plan import Row
from ._report import BenchReport
from ._timing_row import Timing

_SAMPLE_SECONDS = 0.0015  # Most samples this short see no timer tick.
_MOST_ROUNDS = 2**24
_SMALLEST_SPREAD_NS = 0.1  # Below one cycle, a loop's alignment matters as much as what is in it.


class _Series:
    """The samples of one row."""

    def __init__(self, row: Row, cores: Sequence[int]) -> None:
        self.row, self.cores = row, cores
        self.rounds = 0
        self.times: list[float] = []
        self.loads: list[float] = []
        self.failures = self.successes = 0

    def calibrate(self) -> None:
        def seconds(rounds: int) -> float:
            started = time.perf_counter()
            sample(self.row.kernel, self.row.variant, rounds, self.cores)
            return time.perf_counter() - started

        overhead = min(seconds(0), seconds(0))  # Starting the threads.
        self.rounds = 1
        while self.rounds < _MOST_ROUNDS:
            taken = seconds(self.rounds) - overhead
            if taken > _SAMPLE_SECONDS / 3:  # Confirmed, in case the thread lost its core.
                taken = min(taken, seconds(self.rounds) - overhead)
            if taken > _SAMPLE_SECONDS / 3:
                self.rounds = max(2, round(self.rounds * _SAMPLE_SECONDS / taken))
                return
            self.rounds *= 4

    def add_sample(self) -> None:
        row = self.row
        tallies = sample(row.kernel, row.variant, self.rounds, self.cores)
        empty = (
            sample("nothing", row.variant, self.rounds, self.cores)[0] if row.has_baseline else None
        )
        if not tallies[0].operations or (empty and not empty.operations):
            return  # The two threads never ran at the same time.
        timed = [tally for tally in tallies if tally.operations]
        ns = statistics.fmean(tally.ns / tally.operations for tally in timed)
        self.times.append(ns - empty.ns / empty.operations if empty else ns)
        if row.group == "lock":
            self.loads.append(sum(t.cpu_ns for t in timed) / max(1, *(t.wall_ns for t in timed)))
        self.failures += sum(tally.events for tally in tallies)
        self.successes += sum(tally.operations for tally in tallies)

    def timing(self) -> Timing:
        row = self.row
        if len(self.times) < 3:
            return _skipped(row, "its two threads could not get their cores at the same time")
        cuts = statistics.quantiles(self.times, n=20, method="inclusive")
        median = statistics.median(self.times)
        spread = max(cuts[17] - median, median - cuts[1], _SMALLEST_SPREAD_NS)
        counts_failures = row.kernel == "contend_exclusive"
        return Timing(
            row.group,
            row.name,
            row.context,
            row.executes,
            median_ns=median,
            spread_ns=spread,
            within_noise=row.has_baseline and median <= spread,
            samples=len(self.times),
            cpu_cores=statistics.median(self.loads) if self.loads else None,
            failure_rate=self.failures / (self.failures + self.successes)
            if counts_failures
            else None,
        )


def _skipped(row: Row, reason: str) -> Timing:
    return Timing(row.group, row.name, row.context, row.executes, skipped=reason)


def bench(
    filters: str | Iterable[str] = (),
    *,
    samples: int = 31,
    cores: Sequence[int] | None = None,
    progress: Progress | None = None,
    emulated: bool | None = None,
) -> BenchReport:
    """Time barriers, accesses, locks and cache-line traffic in native loops.

    A row runs if its group, name and context hold every word of some filter, as "dmb ish" or
    "lock handover" do. The first of `cores` is timed and the second is its partner. `emulated`
    is as for `info`.
    """
    samples = checks.in_range("samples", samples, 3, 10_000)
    machine = info(emulated=emulated)
    chosen = choose_cores(machine.cores, cores)
    plan = _plan.rows(machine.backend, chosen)
    rows = matching(plan, lambda row: row.label, filters)
    series = {row: _Series(row, row.cores) for row in rows if row.cores}

    # Every pass takes one sample of each row, in a new order. A row's spread thus includes whatever
    # drifts during the whole run: clock speed, heat, other work.
    steps = [each.calibrate for each in series.values()]
    shuffler = random.Random(0)
    for _ in range(samples):
        steps += shuffler.sample([each.add_sample for each in series.values()], len(series))
    watch = Watch(chosen)
    for done, step in enumerate(steps, 1):
        step()
        if progress:
            progress(done, len(steps))

    timings = (
        series[row].timing() if row.cores else _skipped(row, NEEDS_TWO_CORES) for row in rows
    )
    return BenchReport(machine, tuple(timings), watch.stop())
