"""What is going on in a named object, read from its memory. See docs/internals/format.md."""

import os
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from .. import _native
from .._shm.format import HEADER_SIZE, Kind
from .._shm.segment import Segment

_SUBSCRIBERS = 64
_READER_SLOT_WORDS, _READER_SLOTS, _READER_SLOT_SIZE, _COUNTED = 267776, 268416, 128, 1 << 31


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


def items_put(segment: Segment) -> Counter | None:
    """The position of the tail, for a kind that has one."""
    if segment.is_elastic:
        return Counter(_load(segment, 0) >> 31, 33)
    if segment.kind == Kind.SpscQueue:
        return Counter(_load(segment, 128) >> 32, 32)
    if segment.kind in (Kind.Queue, Kind.JoinableQueue):
        return Counter(_load(segment, 128) >> 26, 38)
    return None


def subscribers(segment: Segment, handle: Any) -> Iterator[dict[str, Any]]:
    """Each one's process, the items that wait for it, and those that it has lost."""
    for reader_slot in range(_SUBSCRIBERS if segment.kind == Kind.Broadcast else 0):
        if (word := _load(segment, _READER_SLOT_WORDS + 8 * reader_slot)) & _COUNTED:
            taken, missed = (
                _load(segment, _READER_SLOTS + _READER_SLOT_SIZE * reader_slot + at)
                for at in (0, 8)
            )
            lag = max(handle._newest - taken, 0)
            lost = max(lag - handle.maxsize, 0) if handle.overflow == "drop" else 0
            pid = segment.pid_of(word & _native.TOKEN_MASK)
            yield {
                "pid": pid or None,
                "alive": pid is not None,
                "lag": lag - lost,
                "missed": missed + lost,
            }


# futex, on x86-64, arm64 and 32-bit ARM with either time_t; and futex_waitv.
_FUTEX, _FUTEX_WAITV = ("202", "98", "240", "422"), "449"
_WAIT_BITSET = "0x9"


def _words_awaited(pid: int, task: str) -> list[int]:
    with open(f"/proc/{pid}/task/{task}/syscall") as file:
        number, *arguments = file.read().split()
    if number in _FUTEX and arguments[1] == _WAIT_BITSET:
        return [int(arguments[0], 16)]
    if number != _FUTEX_WAITV:
        return []
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as memory:
        memory.seek(int(arguments[0], 16))
        entries = memory.read(24 * (int(arguments[1], 16) & 0xFF))
    return [address for _, address, _ in struct.iter_unpack("<3Q", entries)]


def _ranges(pid: int, segment: Segment) -> list[range]:
    device, inode, _ = segment.key
    file = [f"{os.major(device):02x}:{os.minor(device):02x}", str(inode)]
    with open(f"/proc/{pid}/maps", errors="replace") as maps:
        lines = [fields for fields in map(str.split, maps) if fields[3:5] == file]
    return [range(*(int(end, 16) for end in fields[0].split("-"))) for fields in lines]


def waiters(segment: Segment, pids: list[int]) -> int | None:
    """The threads that sleep on it, where an event loop counts as one. None if /proc will not say.

    Objects keep no such count, since a killed waiter would spoil it.
    """
    count = 0
    for pid in set(pids):
        try:
            ranges = _ranges(pid, segment)
            for task in os.listdir(f"/proc/{pid}/task"):
                words = _words_awaited(pid, task)
                count += any(word in each for word in words for each in ranges)
        except PermissionError:
            return None
        except (OSError, struct.error):  # It has ended or moved on.
            continue
    return count
