"""What a sleep on some word of a file is for, and who can end it. See docs/internals/format.md."""

from typing import NamedTuple

from .. import _native
from .._shm.format import HEADER_SIZE, Kind
from .._shm.segment import Segment
from . import activity
from .processes import Wait

_SLEEPERS = 1 << 31
_LOCK_AT_0 = (Kind.Mutex, Kind.RecursiveMutex, Kind.Condition, Kind.RWLock, Kind.Value, Kind.Array)
_TABLE_SIZE = 8192  # Of a Condition, and of an RWLock.

ITEM, ROOM, LOCK, PERMIT, REPLY = "an item", "room", "the lock", "a permit", "a reply"


class Purpose(NamedTuple):
    wanted: str
    blockers: tuple[int, ...] = ()  # The tokens of those who have it.
    noun: str = ""  # What the object is, if its file does not say.
    slot: int = 0  # Where it starts, in an arena.


_ELASTIC = {256: ITEM, 260: ROOM, 392: "its tasks to be done"}
_FIXED = {384: ITEM, 512: ROOM, 648: "its tasks to be done"}
_FIXED_SPSC = {128: ITEM, 384: ROOM}
_ANYWHERE = {
    **dict.fromkeys((Kind.Semaphore, Kind.BoundedSemaphore), PERMIT),
    Kind.Event: "a set()",
    Kind.Condition: "a notify()",
    Kind.Barrier: "the other parties",
}


def _lock(segment: Segment, offset: int, noun: str = "", slot: int = 0) -> Purpose:
    return Purpose(LOCK, activity.tokens_at(segment, [offset]), noun, slot)


def _readers(segment: Segment, start: int) -> tuple[int, ...]:
    slots = range(start + 128, start + _TABLE_SIZE, 8)
    held = (at + 4 for at in slots if activity.word_at(segment, at))
    return activity.tokens_at(segment, held)


def _guess(segment: Segment, wait: Wait, slot_size: int) -> Purpose:
    """An arena does not record what its slots hold, but each class sleeps in a way of its own."""
    offset, expected = wait.offset - HEADER_SIZE, wait.expected
    inside = offset % slot_size
    slot = offset - inside
    if slot_size == _TABLE_SIZE and inside >= 128 and expected & _SLEEPERS:
        return Purpose("a notify()", (), "Condition", slot)
    if slot_size == _TABLE_SIZE and inside == 8:
        return Purpose(LOCK, _readers(segment, slot), "RWLock", slot)
    if slot_size == 256 and inside == 8:
        return Purpose("the other parties", (), "Barrier", slot)
    if not inside and expected == _SLEEPERS:
        return Purpose(PERMIT, (), "semaphore", slot)
    if not inside and expected & _SLEEPERS:
        return _lock(segment, offset, "lock", slot)
    if not inside and expected & 3 == 2:
        return Purpose("a set()", (), "Event", slot)
    holders = () if inside else activity.tokens_at(segment, range(slot + 4, slot + slot_size, 4))
    if expected & 1 and holders:
        return Purpose(PERMIT, holders, "semaphore", slot)
    return Purpose("a change", (), "object", slot)


def _in_service(segment: Segment, offset: int) -> Purpose:
    if offset < activity.CALLS:
        return Purpose({256: "a request", 260: ROOM}.get(offset, "a change"))
    is_posted = activity.word_at(segment, offset + 4) > _native.TOKEN_MASK
    return (
        Purpose("a server")
        if is_posted
        else Purpose(REPLY, activity.tokens_at(segment, [offset + 4]))
    )


def purpose_of(segment: Segment, wait: Wait) -> Purpose:
    kind, offset = segment.kind, wait.offset - HEADER_SIZE
    if kind == Kind.Arena:
        return _guess(segment, wait, max(4, segment.shape[0]))
    is_lock = kind == Kind.SharedBuffer and wait.expected > _SLEEPERS
    if is_lock or (offset == 0 and kind in (*_LOCK_AT_0, Kind.Barrier)):
        return _lock(segment, offset, slot=offset)
    if kind == Kind.RWLock:
        return Purpose(LOCK, _readers(segment, 0))
    if kind == Kind.Service:
        return _in_service(segment, offset)
    if kind in _ANYWHERE:
        return Purpose(_ANYWHERE[kind], activity.holders_of_permits(segment))
    if segment.is_elastic:
        wanted = _ELASTIC.get(offset, "another of its own threads")
        return Purpose(wanted, activity.holding_writers_up(segment) if wanted == ROOM else ())
    table = {Kind.SpscQueue: _FIXED_SPSC, Kind.Queue: _FIXED, Kind.JoinableQueue: _FIXED}
    return Purpose(table.get(kind, {}).get(offset, "a change"))
