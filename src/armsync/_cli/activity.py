"""What is going on in an object, read from its memory. See docs/internals/format.md."""

import argparse
import os
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import armsync

from .. import _native
from .._base.errors import LayoutError
from .._shm.format import HEADER_SIZE, KIND_NAMES, Kind
from .._shm.lifetime import Place
from .._shm.segment import NOBODY, Segment, open_named, path_of

_SUBSCRIBERS = 64
_READER_SLOT_WORDS, _READER_SLOTS, _READER_SLOT_SIZE = 267776, 268416, 128
_COUNTED, _LOSSY = 1 << 31, 1 << 30
_TICKETS, CALLS, _CALL_SIZE = 267904, 268032, 256

# Where an object keeps the tokens of those who hold something.
_HOLDERS = {
    **{
        kind: {"holder": 0}
        for kind in (
            Kind.Mutex,
            Kind.RecursiveMutex,
            Kind.Condition,
            Kind.RWLock,
            Kind.Value,
            Kind.Array,
        )
    },
    Kind.SpscQueue: {"producer": 0, "consumer": 256},
}
_ELASTIC_HOLDERS = {Kind.SpscQueue: {"producer": 512, "consumer": 640}}


_Command = Callable[[argparse.Namespace], int]


def leaving_no_trace(command: _Command) -> _Command:
    def run(options: argparse.Namespace) -> int:
        _native.set_onlooker(True)
        try:
            return command(options)
        finally:
            _native.set_onlooker(False)

    return run


def look_at(name: str) -> Segment:
    """Any user's object will do: nothing in it is unpickled or acted on."""
    return open_named(name, (os.lstat(path_of(name)).st_uid, NOBODY))


def handle_on(segment: Segment) -> Any:
    cls = getattr(armsync, KIND_NAMES[segment.kind], None)
    if cls is None:
        raise LayoutError(f"{path_of(str(segment.name))} is of a kind that has no name")
    handle = cls.__new__(cls)
    handle._settle(Place(segment, HEADER_SIZE, cls._native_type, segment.shape, segment.name))
    return handle


class Counter(NamedTuple):
    """A number that wraps."""

    value: int
    bits: int

    def since(self, earlier: int) -> int:
        return (self.value - earlier) % (1 << self.bits)


def _load(segment: Segment, offset: int) -> int:
    word = _native.AtomicInt()
    word._attach(segment, HEADER_SIZE + offset, (64, False, 1), None)
    return word.load()


def word_at(segment: Segment, offset: int) -> int:
    is_inside = 0 <= offset <= segment.size - HEADER_SIZE - 4
    return struct.unpack_from("<I", segment, HEADER_SIZE + offset)[0] if is_inside else 0


def tokens_at(segment: Segment, offsets: Iterable[int]) -> tuple[int, ...]:
    tokens = (word_at(segment, offset) & _native.TOKEN_MASK for offset in offsets)
    return tuple(dict.fromkeys(filter(None, tokens)))


def holders_of_permits(segment: Segment) -> tuple[int, ...]:
    recovers = segment.kind == Kind.BoundedSemaphore and segment.shape[1]
    return tokens_at(segment, range(4, segment.size - HEADER_SIZE, 4)) if recovers else ()


def holders(segment: Segment) -> Iterator[tuple[str, int]]:
    """The role and the token of each process that holds something."""
    table = _ELASTIC_HOLDERS if segment.is_elastic else _HOLDERS
    for role, offset in table.get(segment.kind, {}).items():
        yield from ((role, token) for token in tokens_at(segment, [offset]))
    yield from (("holder", token) for token in holders_of_permits(segment))
    if segment.kind == Kind.Service:
        halves = range(CALLS + 4, CALLS + 256 * _CALL_SIZE, _CALL_SIZE)
        accepted = (at for at in halves if word_at(segment, at) <= _native.TOKEN_MASK)
        yield from (("server", token) for token in tokens_at(segment, accepted))


def items_put(segment: Segment) -> Counter | None:
    """The position of the tail, for a kind that has one."""
    if segment.kind == Kind.Service:
        return Counter(word_at(segment, _TICKETS), 32)
    if segment.is_elastic:
        return Counter(_load(segment, 0) >> 31, 33)
    if segment.kind == Kind.SpscQueue:
        return Counter(_load(segment, 128) >> 32, 32)
    if segment.kind in (Kind.Queue, Kind.JoinableQueue):
        return Counter(_load(segment, 128) >> 26, 38)
    return None


def _reader_slots(segment: Segment) -> Iterator[tuple[int, int, int]]:
    """Each one's word, how far it is behind, and what it knows that it has missed."""
    if segment.kind not in (Kind.Broadcast, Kind.Latest):
        return
    handle = handle_on(segment)
    for reader_slot in range(_SUBSCRIBERS):
        if (word := _load(segment, _READER_SLOT_WORDS + 8 * reader_slot)) & (_COUNTED | _LOSSY):
            start = _READER_SLOTS + _READER_SLOT_SIZE * reader_slot
            taken, missed = _load(segment, start), _load(segment, start + 8)
            newest = handle.version if segment.kind == Kind.Latest else handle._newest
            yield word, max(newest - taken, 0), missed


def subscribers(segment: Segment) -> Iterator[dict[str, Any]]:
    """Each one's process, the items that wait for it, and those that it has lost.

    A subscriber's own maxsize is not stored, so it may have fewer waiting, and have lost more.
    """
    most, blocks = segment.shape[:2] if segment.kind == Kind.Broadcast else (1, False)
    for word, lag, missed in _reader_slots(segment):
        lost = 0 if blocks and word & _COUNTED else max(lag - most, 0)
        pid = segment.pid_of(word & _native.TOKEN_MASK)
        yield {
            "pid": pid or None,
            "alive": pid is not None,
            "lag": lag - lost,
            "missed": missed + lost,
        }


def holding_writers_up(segment: Segment) -> tuple[int, ...]:
    slots = _reader_slots(segment)
    behind = (word for word, lag, _ in slots if word & _COUNTED and lag >= segment.shape[0])
    return tuple(word & _native.TOKEN_MASK for word in behind)
