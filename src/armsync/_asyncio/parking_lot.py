"""The loop's half of a parking lot. csrc/python/waiting/parking_lot.h describes the whole."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from .. import _native

if TYPE_CHECKING:
    import asyncio

    _Future = asyncio.Future[None]


def _resolve(futures: Iterable[_Future]) -> None:
    for future in futures:
        if not future.done():
            future.set_result(None)


class ParkingLot(_native.ParkingLot):
    """The loop keeps it, as a reader, until the loop is closed."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._has_planned = False
        loop.add_reader(self.fileno(), self._answer)

    def suspend(self, seconds: float | None = None) -> tuple[_Future, asyncio.TimerHandle | None]:
        """A future for the running task to await, and a timer to resolve it after `seconds`."""
        self._plan_round()
        future = self._loop.create_future()
        future._asyncio_future_blocking = True  # What `await future` would tell the task.
        return future, None if seconds is None else self._loop.call_later(
            seconds, _resolve, [future]
        )

    def _answer(self) -> None:
        _resolve(self.take_called())

    def _plan_round(self) -> None:
        if not self._has_planned:
            self._loop.call_later(_native.long_slice(False), self._make_round)
            self._has_planned = True

    def _make_round(self) -> None:
        """A peer's death wakes nobody. One timer looks for that on behalf of all the tasks."""
        self._has_planned = False
        if not self.is_empty():
            self._plan_round()
            _resolve(self.overdue())


# A parking lot refers to its loop, so that loop's id is not used again while the entry is here.
_parking_lots: weakref.WeakValueDictionary[int, ParkingLot] = weakref.WeakValueDictionary()


_lent = threading.local()


def step_at(parking_lot: ParkingLot, step: Callable[[], bool]) -> bool:
    """Have the calls that `step` starts park here, in a thread with no event loop."""
    before = getattr(_lent, "parking_lot", None)
    try:
        _lent.parking_lot = parking_lot
        return step()
    finally:
        _lent.parking_lot = before


def running_loop() -> asyncio.AbstractEventLoop:
    import asyncio

    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        raise RuntimeError(
            "no running event loop of asyncio, which armsync's awaitable calls need; under Trio or "
            "another library, make the blocking call in a worker thread"
        ) from None


def running_parking_lot() -> ParkingLot:
    parking_lot: ParkingLot | None = getattr(_lent, "parking_lot", None)
    if parking_lot is not None:
        return parking_lot

    loop = running_loop()
    return _parking_lots.get(id(loop)) or _parking_lots.setdefault(id(loop), ParkingLot(loop))
