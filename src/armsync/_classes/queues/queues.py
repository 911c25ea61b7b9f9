"""The queues."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Unpack

from ... import _native
from ..._base import checks
from ..._base.annotations import Item as _Item
from ..._shared.base import Shared, Where
from ..._shared.naming import WhereOrReplace
from ..._shm.format import ELASTIC, Kind
from ..._shm.lifetime import Place
from .ends import Draining, Putting

_LARGEST_BUFFER = 1024 * 1024 * 1024
_LARGEST_MAXSIZE = 2**31 - 1
_MOST_NODES = 2**24 - 1


class _Queue(Putting[_Item], Draining[_Item]):
    __slots__ = ()

    _smallest_buffer: ClassVar[int]

    if TYPE_CHECKING:

        def qsize(self) -> int: ...

    def __init__(
        self,
        maxsize: int | None = None,
        *,
        buffer_size: int | None = None,
        raw: bool | None = None,
        **where: Unpack[WhereOrReplace],
    ) -> None:
        if maxsize is not None:  # As in the standard library, a negative one is no bound.
            maxsize = min(max(checks.integer("maxsize", maxsize), 0), _LARGEST_MAXSIZE)
        if buffer_size is not None:
            buffer_size = checks.in_range(
                "buffer_size", buffer_size, self._smallest_buffer, _LARGEST_BUFFER
            )
        self._open(
            {
                "buffer_size": (buffer_size, ELASTIC),
                "maxsize": (maxsize, 0),
                "raw": (None if raw is None else bool(raw), False),
            },
            **where,
        )

    def _settle(self, place: Place) -> None:
        super()._settle(place)
        if type(self) not in (SpscQueue, Queue, JoinableQueue):
            self._mark_subclassed()

    @property
    def buffer_size(self) -> int:
        """The bytes of a fixed queue's memory. For an elastic one, 16 MiB, which bounds nothing."""
        return self._shape[0] or _native.NOMINAL_BUFFER

    @property
    def maxsize(self) -> int:
        """The most items that it holds, or 0 if their total size bounds it."""
        return self._shape[1]

    @property
    def raw(self) -> bool:
        """Whether it carries buffers as they are and never unpickles."""
        return bool(self._shape[2])

    def _state(self) -> str:
        raw = " raw" if self.raw else ""
        size = "elastic" if self._shape[0] == ELASTIC else f"buffer_size={self.buffer_size}"
        return f"qsize={self.qsize()} maxsize={self.maxsize} {size}{raw}"

    def _spell(self, argument: str, value: int) -> str:
        is_elastic = (argument, value) == ("buffer_size", ELASTIC)
        return "no buffer_size" if is_elastic else super()._spell(argument, value)


@_native.adopt_methods
class SpscQueue(_Queue[_Item], _native.SpscQueue):
    """A queue from one producer process to one consumer process.

    The first process to put, or to get, has that end until it closes the queue or dies; another
    gets RuntimeError. Threads may share an end. Left out, `maxsize` is 0 and `raw` is False, or
    what an existing named queue has.

    With no `buffer_size` it is elastic: it takes items of any size, in the memory that they need,
    and is full at `maxsize` items, or with no `maxsize` at about 13 MiB (16 for an SpscQueue).
    With a `buffer_size`, that is all its memory.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.SpscQueue
    _smallest_buffer = 64


@_native.adopt_methods
class Queue(_Queue[_Item], _native.Queue):
    """A lock-free queue for any number of producers and consumers, in place of multiprocessing's.

    There is no feeder thread: an item is pickled in the caller, and is visible when put returns. A
    peer that is stopped or killed holds nobody up. The sizes are as for SpscQueue, but that with no
    `maxsize` it is full at about 13 MiB. SpscQueue is faster if there is one process at each end.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.Queue
    _smallest_buffer = 1024

    def task_done(self) -> None:
        """Mark one item as dealt with. ValueError if there is none left to mark."""
        self._task_done()

    def join(self, timeout: float | None = None) -> bool:
        """Block until every item put has been marked done. Return False on a timeout."""
        return self._join(timeout)

    async def join_async(self, timeout: float | None = None) -> bool:
        """join() for asyncio."""
        return await self._join_async(timeout)

    def join_thread(self) -> None:
        """For code written for multiprocessing. There is no feeder thread to wait for."""

    def cancel_join_thread(self) -> None:
        """For code written for multiprocessing. An exit never waits for this queue."""


class JoinableQueue(Queue[_Item]):
    """A Queue under the name that multiprocessing gives to one with task_done() and join().

    An item whose consumer is killed is never marked done, so give join() a timeout if that can be.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.JoinableQueue


@_native.adopt_methods
class Stack(_native.Stack, Shared):
    """A lockless linked list of up to `maxsize` byte strings, of up to `item_size` bytes each.

    It never waits. A process killed inside push or pop costs it one node; use Queue if peers die.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.Stack

    def __init__(
        self, maxsize: int | None = None, *, item_size: int | None = None, **where: Unpack[Where]
    ) -> None:
        if maxsize is not None:
            maxsize = checks.in_range("maxsize", maxsize, 1, _MOST_NODES)
        if item_size is not None:
            item_size = checks.in_range("item_size", item_size, 0, _LARGEST_BUFFER)
        self._open({"maxsize": (maxsize, None), "item_size": (item_size, None)}, **where)

    @property
    def maxsize(self) -> int:
        """The most items that it holds."""
        return self._shape[0]

    @property
    def item_size(self) -> int:
        """The most bytes that one item can have."""
        return self._shape[1]

    def _state(self) -> str:
        state = "empty" if self.empty() else "not empty"
        return f"{state} maxsize={self.maxsize} item_size={self.item_size}"
