"""Racing armsync against multiprocessing, within a budget of time."""

import contextlib
import dataclasses
import importlib
import os
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from time import monotonic
from typing import NamedTuple

from ._conditions import Watch
from ._kernels import Progress, choose_cores, matching
from ._machine import info
from ._report import BenchReport
from ._timing_row import Timing, median_and_spread
from ._worker import Died, Hung, worker

_SIDES = "armsync", "multiprocessing"
_LONGEST = 3600
_FEWEST_ROUNDS = 3
_TURNS = 20  # In a race's time: two for each of about eight rounds, and the calibration.
_SHORTEST_TURN = 0.005  # Seconds. A shorter one would time how processes wake, and little else.
_GRACE = 120.0  # Seconds past its share after which a race has hung.


class _Race(NamedTuple):
    work: str
    contender: str  # In _contenders.
    classes: tuple[str, str]


_QUEUES, _POOLS = ("Queue", "Queue"), ("Pool", "Pool")
_RACES = (
    _Race("with lock, uncontended", "uncontended", ("Mutex", "Lock")),
    _Race("a lock that 4 processes want", "contended", ("Mutex", "Lock")),
    _Race("adding to a Value under its lock", "value", ("Value", "Value")),
    _Race("64 bytes through a Queue", "messages", _QUEUES),
    _Race("a message there and back", "round_trip", _QUEUES),
    _Race("a 1080p frame as bytes", "byte_frames", _QUEUES),
    _Race("a 1080p frame as a NumPy array", "numpy_frames", _QUEUES),
    _Race("put and get a small dict", "small_dict", _QUEUES),
    _Race("put and get a small NumPy array", "small_array", _QUEUES),
    _Race("64 bytes through a Broadcast", "broadcast", ("Broadcast", "Queue")),
    _Race("reading a small dict from a Latest", "latest", ("Latest", "Manager().Value")),
    _Race("Pool.map of tiny tasks", "tiny_tasks", _POOLS),
    _Race("Pool.map of 1 MiB tasks", "large_tasks", _POOLS),
)


def _count_for(run: Callable[[int], float], seconds: float) -> int:
    """The count that takes about that long."""

    def time_of(count: int) -> float:
        started = monotonic()
        run(count)
        return monotonic() - started

    count = 1
    while True:
        taken = time_of(count)
        if taken >= seconds / 4:  # Confirmed, in case it paid for a first use or lost its core.
            taken = min(taken, time_of(count))
        if taken >= seconds / 4:
            return max(1, round(count * seconds / taken))
        count *= 4


def _take_turns(runs: Sequence[Callable[[int], float]], end: float) -> list[list[float]]:
    turn = max(_SHORTEST_TURN, (end - monotonic()) / _TURNS)
    counts = [_count_for(run, turn) for run in runs]
    times: list[list[float]] = [[] for _ in runs]
    turns, last_round = list(zip(runs, counts, times, strict=True)), 0.0
    while len(times[0]) < _FEWEST_ROUNDS or monotonic() + last_round < end:
        started = monotonic()
        for run, count, found in turns:
            found.append(run(count) * 1e9)
        turns.reverse()  # Neither always goes first.
        last_round = monotonic() - started
    return times


def _race(name: str, seconds: float, cores: list[int]) -> list[list[float]] | str:
    """In the worker. Each side's nanoseconds in each round, or why it could not run."""
    end = monotonic() + seconds
    os.sched_setaffinity(0, cores)
    contender = getattr(importlib.import_module(f"{__package__}._contenders"), name)
    try:
        with contextlib.ExitStack() as stack:
            return _take_turns(
                [stack.enter_context(contender(ours)) for ours in (True, False)], end
            )
    except (ImportError, MemoryError, OSError) as error:
        return str(error) or "there is too little memory"


def _rows(race: _Race, times: list[list[float]] | str) -> Iterator[Timing]:
    for side, name in enumerate(_SIDES):
        row = Timing("library", race.work, name, race.classes[side])
        if isinstance(times, str):
            yield dataclasses.replace(row, skipped=times)
            continue
        median, spread = median_and_spread(times[side])
        ratio = statistics.median(theirs / ours for ours, theirs in zip(*times, strict=True))
        yield dataclasses.replace(
            row,
            median_ns=median,
            spread_ns=spread,
            samples=len(times[side]),
            speedup=None if side else ratio,
        )


def bench_library(
    filters: str | Iterable[str] = (),
    *,
    seconds: float = 60,
    cores: Sequence[int] | None = None,
    progress: Progress | None = None,
    emulated: bool | None = None,
) -> BenchReport:
    """Race armsync's locks, queues, values and pools against multiprocessing's, in child processes.

    Each race gives two rows, and armsync's has the `speedup`. The races share `seconds`, but each
    runs at least three rounds. They use all of `cores`. The rest is as for `bench`.
    """
    if not isinstance(seconds, int | float):
        raise TypeError(f"seconds must be a number, not {type(seconds).__name__}")
    if not 0 <= seconds <= _LONGEST:
        raise ValueError(f"seconds must be from 0 to {_LONGEST}, not {seconds}")
    end, machine = monotonic() + seconds, info(emulated=emulated)
    chosen = choose_cores(machine.cores, cores)
    races = matching(_RACES, lambda race: f"{race.work} {race.classes[0]}", filters)
    rows: list[Timing] = []
    watch = Watch(chosen)
    with worker(__name__) as process:
        for done, race in enumerate(races):
            share = max(0.0, end - monotonic()) / (len(races) - done)
            try:
                times = process.call(_race, race.contender, share, chosen, patience=share + _GRACE)
            except (Died, Hung) as error:
                raise ChildProcessError(f"the race {race.work!r} {error}") from None
            rows += _rows(race, times)
            if progress:
                progress(done + 1, len(races))
    return BenchReport(dataclasses.replace(machine, cores=chosen), tuple(rows), watch.stop())
