"""The native stress of each primitive (csrc/lab/stress.h)."""

import functools
import itertools
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ... import _native
from .checks import Check, Step, expect
from .native import stress

_MOST_CORES = 4  # With two threads on each, that is TEAM_MOST.
_LONGEST_TURN = 2.0  # Seconds, after which the line-ups go round again on other cores.
_HOUR_MS = 3_600_000


class _Lineup(NamedTuple):
    cpus: tuple[int, ...]
    spins: bool
    share: float

    def __str__(self) -> str:
        how = "spinning" if self.spins else "sleeping"
        return f"{len(self.cpus)} {how} threads on cores {','.join(map(str, self.cpus))}"


def _lineups(cores: Sequence[int], turn: int) -> list[_Lineup]:
    """Spinners race most closely, sleepers test the wake-ups, and a crowd is preempted anywhere."""
    if len(cores) == 1:
        return [_Lineup((cores[0],) * threads, False, 1 / 2) for threads in (2, 4)]
    # An even number, spread out, so that the clusters of a big.LITTLE chip meet.
    count = min(len(cores) // 2 * 2, _MOST_CORES)
    some = tuple(cores[(turn + i * len(cores) // count) % len(cores)] for i in range(count))
    return [
        _Lineup(some, True, 3 / 8),
        _Lineup((some[0], some[-1]), True, 2 / 8),
        _Lineup(some, False, 2 / 8),
        _Lineup(some * 2, False, 1 / 8),
    ]


def _work_out(workout: int, cores: Sequence[int], seconds: float) -> Iterator[Step]:
    _native.set_sleep_slice(_HOUR_MS)  # A lost wake-up now hangs, where it would cost 25 ms.
    deadline, turns = time.monotonic() + seconds, int(seconds / _LONGEST_TURN) + 1
    for turn in range(turns):
        share = max(0.0, deadline - time.monotonic()) / (turns - turn)
        for lineup in _lineups(cores, workout + turn):
            yield Step(doing=str(lineup))
            duration = int(share * lineup.share * 1e9)
            rounds, fault = stress.run(workout, lineup.cpus, lineup.spins, duration)
            expect(not fault, fault)
            yield Step(rounds)


def checks(cores: Sequence[int]) -> list[Check]:
    names = itertools.takewhile(bool, map(stress.name, itertools.count()))
    return [
        Check("stress", str(name), 1, functools.partial(_work_out, workout, cores))
        for workout, name in enumerate(names)
    ]
