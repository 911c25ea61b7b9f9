"""Running one sample of a native kernel (csrc/lab)."""

import collections
import mmap
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from .._native import ffi, lib

NEEDS_TWO_CORES = "needs two cores, and this process may use only one"

# Called with the steps done and the steps in all.
Progress = Callable[[int, int], object]

_Row = TypeVar("_Row")


class Tally(NamedTuple):
    ns: int
    cpu_ns: int
    wall_ns: int
    operations: int
    events: int


# How far a line is from each core depends on its physical address. Samples rotate through this many
# places, so that one run's luck is part of the spread and not of the median.
_PLACES = 127
_memories: collections.deque[Any] = collections.deque()


def _next_memory() -> Any:
    if len(_memories) >= _PLACES:
        return _memories.popleft()
    return ffi.from_buffer(mmap.mmap(-1, lib.lab_memory_size(), mmap.MAP_PRIVATE))


def sample(
    kernel: str,
    variant: int,
    rounds: int,
    cores: Sequence[int],
    counter: int | None = None,
    loop: int = 0,
) -> list[Tally]:
    """What each thread found. There is a thread for each core, and at most four.

    `counter` and `loop` are for the kernels of costs.c, as csrc/python/lab/ffi.h describes.
    """
    found = ffi.new("int64_t[][5]", len(cores))
    memory = _next_memory()
    source = -1 if counter is None else counter
    error = lib.lab_run(
        memory, kernel.encode(), variant, rounds, list(cores), len(cores), source, loop, found
    )
    _memories.append(memory)
    if error:
        raise OSError(error, f"cannot run {kernel} on cores {list(cores)}: {os.strerror(error)}")
    return [Tally(*numbers) for numbers in found]


def choose_cores(allowed: Sequence[int], wanted: Sequence[int] | None) -> tuple[int, ...]:
    if wanted is None:
        return tuple(allowed)
    if not wanted or len(set(wanted)) != len(wanted) or not set(wanted) <= set(allowed):
        raise ValueError(f"cores must be different ones among {list(allowed)}, not {list(wanted)}")
    return tuple(wanted)


def matching(
    rows: Iterable[_Row], label: Callable[[_Row], str], filters: str | Iterable[str]
) -> list[_Row]:
    """The rows whose label has every word of some filter. No filter keeps them all."""
    rows = list(rows)
    patterns = [filters] if isinstance(filters, str) else list(filters)
    labels = [set(label(row).lower().replace(",", " ").split()) for row in rows]
    wanted = [set(pattern.lower().replace(",", " ").split()) for pattern in patterns]
    for pattern, words in zip(patterns, wanted, strict=True):
        if not any(words <= known for known in labels):
            vocabulary = " ".join(sorted(set().union(*labels)))
            raise ValueError(
                f"no row matches {pattern!r}; rows are made of these words: {vocabulary}"
            )
    return [
        row
        for row, known in zip(rows, labels, strict=True)
        if not wanted or any(words <= known for words in wanted)
    ]
