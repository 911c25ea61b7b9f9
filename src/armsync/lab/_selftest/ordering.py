"""The litmus tests, bounded by time."""

import collections
import functools
import itertools
import random
import time
from collections.abc import Iterator, Sequence

from .. import _litmus
from .._kernels import NEEDS_TWO_CORES
from .._litmus_tests import DEPENDENCIES, TESTS
from .._machine import Machine
from .checks import Check, Skip, Step, expect

_WEIGHT = 1.5
# Between them, these have every pair of a load or a store with another. The library rests on no
# dependency, so those rows are left to `armsync litmus`.
_TESTS = ("SB", "MP", "LB", "2+2W")


def _test(machine: Machine, cores: Sequence[int], test: str, seconds: float) -> Iterator[Step]:
    """Each pass samples every ordering on the next pair of cores."""
    if len(cores) < 2:
        raise Skip(NEEDS_TWO_CORES)
    orderings = [each for each in TESTS[test].orderings if each not in DEPENDENCIES]
    deadline = time.monotonic() + seconds
    pairs = list(itertools.permutations(cores, 2))
    random.shuffle(pairs)  # There may be no time for all of them.
    rounds, seen = collections.Counter[str](), collections.Counter[str]()
    for pair in itertools.cycle(pairs):
        for ordering in orderings:
            tally = _litmus.one_sample(test, ordering, pair)
            rounds[ordering] += tally.operations
            seen[ordering] += tally.events
            yield Step(tally.operations, f"{ordering} on cores {pair[0]},{pair[1]}")
        if time.monotonic() >= deadline:
            break
    rows = tuple(_litmus.judge(machine, test, each, rounds[each], seen[each]) for each in orderings)
    yield Step(litmus=rows)
    faults = [
        f"forbidden with {row.ordering} ({row.executes}), but seen in {row.seen:,} rounds"
        for row in rows
        if row.violated and not row.emulator_fault
    ]
    expect(not faults, "; ".join(faults))
    if not rounds.total():
        raise Skip(_litmus.NEVER_TOGETHER)


def checks(machine: Machine, cores: Sequence[int]) -> list[Check]:
    weight = _WEIGHT if len(cores) > 1 else 0
    return [
        Check("litmus", test, weight, functools.partial(_test, machine, cores, test))
        for test in _TESTS
    ]
