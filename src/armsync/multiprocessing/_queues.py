"""Queue, JoinableQueue and SimpleQueue: the standard classes, each around an elastic queue."""

import queue
from multiprocessing import queues as standard
from typing import TYPE_CHECKING, Any

from .._base import checks
from . import _stdlib
from ._channel import UNBOUNDED, Channel, Closed

if TYPE_CHECKING:
    _Queue = standard.Queue[Any]
    _JoinableQueue = standard.JoinableQueue[Any]
    _SimpleQueue = standard.SimpleQueue[Any]
else:
    _Queue, _JoinableQueue = standard.Queue, standard.JoinableQueue
    _SimpleQueue = standard.SimpleQueue


class Queue(_stdlib.QueueWithEnds, _Queue):
    """A queue with no feeder thread. An item is pickled by put, and is there when that returns."""

    __module__ = "armsync.multiprocessing.queues"

    _armsync: Channel
    _has_put = _has_joined = False

    def __init__(self, maxsize: int = 0, *, ctx: object = None) -> None:
        maxsize = UNBOUNDED if maxsize <= 0 else checks.integer("maxsize", maxsize)
        self._armsync = Channel(min(maxsize, UNBOUNDED))

    def put(self, obj: Any, block: bool = True, timeout: float | None = None) -> None:
        if self._closed:
            raise ValueError(f"Queue {self!r} is closed")
        if not block and self._armsync.queue.full():  # An item to be dropped is not pickled.
            raise queue.Full
        self._armsync.put(obj, block, timeout)
        self._has_put = True

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        if self._closed:
            raise ValueError(f"Queue {self!r} is closed")
        return self._armsync.get(block, timeout)

    def put_nowait(self, obj: Any) -> None:
        return self.put(obj, False)

    def get_nowait(self) -> Any:
        return self.get(False)

    def qsize(self) -> int:
        return self._armsync.queue.qsize()

    def empty(self) -> bool:
        if self._has_joined and self._has_put and self._closed:
            raise OSError("handle is closed")
        return self._armsync.queue.empty()

    def full(self) -> bool:
        return self._armsync.queue.full()

    def close(self) -> None:
        """End this process's puts and gets. Its memory goes with the last reference."""
        self._close_in_this_process()

    def join_thread(self) -> None:
        """Every item has been delivered already."""
        if not self._closed:
            raise AssertionError(f"Queue {self!r} not closed")
        self._has_joined = True

    def cancel_join_thread(self) -> None:
        """An exit never waits for this queue, and loses none of its items."""


class JoinableQueue(Queue, _JoinableQueue):
    """A Queue that counts the items that have been put and not yet marked done."""

    __module__ = "armsync.multiprocessing.queues"

    def task_done(self) -> None:
        self._armsync.queue._task_done()

    def join(self) -> None:
        self._armsync.queue._join()


class SimpleQueue(_stdlib.WithEnds, _SimpleQueue):
    """A queue whose put waits once it holds about 13 MiB, as the standard one's does at 64 KiB."""

    __module__ = "armsync.multiprocessing.queues"

    _armsync: Channel

    def __init__(self, *, ctx: object = None) -> None:
        self._armsync = Channel(0)

    def put(self, obj: Any) -> None:
        self._armsync.put(obj)

    def get(self) -> Any:
        return self._armsync.get()

    def empty(self) -> bool:
        return self._armsync.queue.empty()

    def close(self) -> None:
        self._close_ends()
        self._armsync = Closed()  # type: ignore[assignment]
