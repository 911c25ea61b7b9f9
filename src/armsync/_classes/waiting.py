"""wait() and wait_async(): until any of several objects is ready.

Each object has an awaitable call that ends when it is ready and takes nothing. Both functions step
those by hand, so they use the same watchers as a task, which need no futex_waitv.
"""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

from .. import _native
from .._asyncio import parking_lot
from .._asyncio.bare_loop import BareLoop, is_readable

_Object = TypeVar("_Object")

_WATCHED = (_native.Queue, _native.SpscQueue, _native.Subscription, _native.Service)


def _handle_of(thing: Any) -> Any:
    """Or its descriptor."""
    inner = getattr(thing, "_armsync", thing)  # One of armsync.multiprocessing's is a wrapper.
    handle = getattr(inner, "queue", inner) if inner is not thing else thing
    if isinstance(handle, (*_WATCHED, _native.Event)):
        return handle
    if type(thing) is not int and not hasattr(thing, "fileno"):
        raise TypeError(
            f"can wait only for armsync's queues, subscriptions and events, its services, and "
            f"descriptors, not {type(thing).__name__}"
        )
    os.fstat(fd := thing if type(thing) is int else thing.fileno())  # It must be open.
    return fd


def _is_ready(handle: Any) -> bool:
    if type(handle) is int:
        return is_readable(handle)
    return bool(handle._watch(0) if isinstance(handle, _WATCHED) else _native.Event.is_set(handle))


@contextlib.contextmanager
def _future_for(loop: Any, fds: set[int]) -> Iterator[Any]:
    """It watches copies, since the program may have readers of its own on these."""
    future = loop.create_future()
    with contextlib.ExitStack() as stack:
        for copy in map(os.dup, fds):
            stack.callback(os.close, copy)
            loop.add_reader(copy, lambda: future.done() or future.set_result(None))
            stack.callback(loop.remove_reader, copy)
        yield future


class _Race(Generic[_Object]):
    def __init__(self, objects: Iterable[_Object], timeout: float | None) -> None:
        seconds = _native.wait_seconds(timeout)
        self._deadline = float("inf") if seconds is None else time.monotonic() + seconds
        self._objects = list(objects)
        self._handles = [_handle_of(thing) for thing in self._objects]
        if not self._objects and seconds is None:
            raise ValueError("there is nothing to wait for, and no timeout")
        self.fds = {each for each in self._handles if type(each) is int}
        self._calls: dict[int, Any] = {}
        self._ended: set[int] = set()
        self.futures: dict[int, Any] = {}

    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def ready(self) -> list[_Object]:
        """An event that was set counts, even if it has been cleared again."""
        return [
            self._objects[index]
            for index, handle in enumerate(self._handles)
            if index in self._ended or _is_ready(handle)
        ]

    def goes_on(self) -> bool:
        """Step each call that has been woken. False once one has ended, or time is up."""
        for index, handle in enumerate(self._handles):
            if index not in self._calls and type(handle) is not int:
                is_watched = isinstance(handle, _WATCHED)
                self._calls[index] = handle._watch_async() if is_watched else handle._wait_async()
        for index, call in self._calls.items():
            if index not in self.futures or self.futures[index].done():
                try:
                    self.futures[index] = call.send(None)
                except StopIteration:
                    self._ended.add(index)
        return not self._ended and self.seconds_left() > 0 and not any(map(is_readable, self.fds))

    def end(self) -> None:
        """Each call passes on any wake that it has used up."""
        while self._calls:
            self._calls.popitem()[1].close()


def wait(objects: Iterable[_Object], timeout: float | None = None) -> list[_Object]:
    """Block until one of these objects is ready. Return all that are.

    A queue or a subscription is ready if get() would not wait, a service if accept() would not,
    an event if it is set, and a descriptor or anything with fileno() if it is readable. Nothing is
    taken, so another consumer may still come first. The list is empty after a timeout.
    """
    race = _Race(objects, timeout)
    if (ready := race.ready()) or race.seconds_left() <= 0:
        return ready
    loop: Any = BareLoop()
    try:
        for fd in race.fds:
            loop.add_reader(fd, int)
        own = parking_lot.ParkingLot(loop)
        while parking_lot.step_at(own, race.goes_on):
            loop.run_once(race.seconds_left())
    finally:
        race.end()
        loop.close()
    return race.ready()


async def wait_async(objects: Iterable[_Object], timeout: float | None = None) -> list[_Object]:
    """wait() for asyncio."""
    import asyncio

    race = _Race(objects, timeout)
    if (ready := race.ready()) or race.seconds_left() <= 0:
        return ready
    loop = parking_lot.running_loop()
    try:
        while race.goes_on():
            seconds = min(race.seconds_left(), 3600)
            with _future_for(loop, race.fds) as readable:
                futures = [readable, *race.futures.values()]
                await asyncio.wait(futures, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
    finally:
        race.end()
    return race.ready()
