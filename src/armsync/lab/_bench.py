"""Timing the rows."""

import contextlib
import random
import statistics
import time
from collections.abc import Iterable, Sequence
from typing import Literal

from .._base import checks
from . import _cycles, _plan, _sequences
from ._conditions import Watch
from ._kernels import NEEDS_TWO_CORES, Progress, Tally, choose_cores, matching, sample
from ._machine import info
from ._plan import Row
from ._report import BenchReport
from ._timing_row import Timing, is_noise, median_and_spread

_SAMPLE_SECONDS = 0.0015  # Most samples this short see no timer tick.
_MOST_ROUNDS = 2**24
_LEAST_TIMED_SHARE = 0.02  # Of a sample. The rest may be the partner's turn.


class _Series:
    """The samples of one row."""

    def __init__(
        self, row: Row, cores: Sequence[int], counter: int | None, runner: _sequences.Runner | None
    ) -> None:
        self.row, self.cores, self.runner = row, cores, runner
        self.counter = counter if row.has_baseline else None
        self.rounds = 0
        self.times: list[float] = []
        self.cycles: list[float] = []
        self.loads: list[float] = []
        self.failures = self.successes = 0

    def _sample(self, rounds: int, is_empty: bool = False) -> list[Tally]:
        request = self.row.variant, rounds, self.cores, self.counter
        if self.runner:
            return self.runner.sample(is_empty, *request)
        return sample("nothing" if is_empty else self.row.kernel, *request)

    def calibrate(self) -> None:
        def seconds(rounds: int, overhead: float = 0) -> float:
            started = time.perf_counter()
            first = self._sample(rounds)[0]
            taken = time.perf_counter() - started - overhead
            # A core that is slow to wake must not pass for a slow loop.
            timed = max(first.ns, first.wall_ns) / 1e9
            return min(taken, timed / _LEAST_TIMED_SHARE) if first.operations else taken

        overhead = min(seconds(0), seconds(0))  # Starting the threads.
        self.rounds = 1
        while self.rounds < _MOST_ROUNDS:
            taken = seconds(self.rounds, overhead)
            if taken > _SAMPLE_SECONDS / 3:  # Confirmed, in case the thread lost its core.
                taken = min(taken, seconds(self.rounds, overhead))
            if taken > _SAMPLE_SECONDS / 3:
                self.rounds = max(2, round(self.rounds * _SAMPLE_SECONDS / taken))
                return
            self.rounds *= 4

    def add_sample(self) -> None:
        row = self.row
        tallies = self._sample(self.rounds)
        empty = self._sample(self.rounds, is_empty=True)[0] if row.has_baseline else None
        if not tallies[0].operations or (empty and not empty.operations):
            return  # The two threads never ran at the same time.
        timed = [tally for tally in tallies if tally.operations]
        ns = statistics.fmean(tally.ns / tally.operations for tally in timed)
        self.times.append(ns - empty.ns / empty.operations if empty else ns)
        if empty and empty.events and (full := tallies[0]).events:
            self.cycles.append(full.events / full.operations - empty.events / empty.operations)
        if row.group == "lock":
            self.loads.append(sum(t.cpu_ns for t in timed) / max(1, *(t.wall_ns for t in timed)))
        self.failures += sum(tally.events for tally in tallies)
        self.successes += sum(tally.operations for tally in tallies)

    def timing(self) -> Timing:
        row = self.row
        if len(self.times) < 3:
            return _skipped(row, "its two threads could not get their cores at the same time")
        median, spread = median_and_spread(self.times)
        counts_failures = row.kernel == "contend_exclusive"
        return Timing(
            row.group,
            row.name,
            row.context,
            row.executes,
            median_ns=median,
            spread_ns=spread,
            within_noise=row.has_baseline and is_noise(self.times),
            samples=len(self.times),
            cpu_cores=statistics.median(self.loads) if self.loads else None,
            failure_rate=self.failures / (self.failures + self.successes)
            if counts_failures
            else None,
            cycles=statistics.median(self.cycles) if self.cycles else None,
        )


def _skipped(row: Row, reason: str) -> Timing:
    return Timing(row.group, row.name, row.context, row.executes, skipped=reason)


def _measure(series: Sequence[_Series], samples: int, progress: Progress | None) -> None:
    # A user's sequence goes first, so that one which faults does so at once.
    steps = [each.calibrate for each in sorted(series, key=lambda each: not each.runner)]
    # Every pass takes one sample of each row, in a new order. A row's spread thus includes whatever
    # drifts during the whole run: clock speed, heat, other work.
    shuffler = random.Random(0)
    for _ in range(samples):
        steps += shuffler.sample([each.add_sample for each in series], len(series))
    for done, step in enumerate(steps, 1):
        step()
        if progress:
            progress(done, len(steps))


def bench(
    filters: str | Iterable[str] = (),
    *,
    samples: int = 31,
    cores: Sequence[int] | Literal["all"] | None = None,
    asm: str | Iterable[str] = (),
    progress: Progress | None = None,
    emulated: bool | None = None,
) -> BenchReport:
    """Time barriers, accesses, locks and cache-line traffic in native loops.

    A row runs if its group, name and context hold every word of some filter, as "dmb ish" or
    "lock handover" do. The first of `cores` is timed and the second is its partner, and "all" adds
    the latency of every pair. Each string in `asm` adds rows for those instructions, and raises
    ValueError if they do not assemble, fault or never end. `emulated` is as for `info`.
    """
    samples = checks.in_range("samples", samples, 3, 10_000)
    sequences, every_pair = _sequences.checked(asm), isinstance(cores, str)
    if every_pair and cores != "all":
        raise ValueError(f"cores must be numbers or 'all', not {cores!r}")
    machine = info(emulated=emulated)
    chosen = choose_cores(machine.cores, None if isinstance(cores, str) else cores)
    plan = list(_plan.rows(machine.backend, chosen, sequences, every_pair))
    wanted = set(matching(plan, lambda row: row.label, filters))
    added = ("asm", "latency") if every_pair else ("asm",)
    rows = [row for row in plan if row in wanted or row.group in added]
    why_no_cycles = _cycles.obstacle(machine) if any(row.has_baseline for row in rows) else None
    counter = None if why_no_cycles else _cycles.SOURCE

    watch = Watch(chosen)
    with contextlib.ExitStack() as stack:
        runners = {
            ("asm", name): stack.enter_context(_sequences.running(text))
            for name, text in sequences.items()
        }
        series = {
            row: _Series(row, row.cores, counter, runners.get((row.group, row.name)))
            for row in rows
            if row.cores
        }
        _measure(list(series.values()), samples, progress)
    conditions = watch.stop()
    timings = (
        series[row].timing() if row.cores else _skipped(row, NEEDS_TWO_CORES) for row in rows
    )
    return BenchReport(machine, tuple(timings), conditions, every_pair, why_no_cycles)
