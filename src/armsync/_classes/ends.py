"""Putting and getting items, for the classes that do either as a queue does."""

from __future__ import annotations

import queue
from collections.abc import Awaitable, Callable

from .. import _native, _queue_errors  # noqa: F401 (it tells the native module what to raise)
from .._awaiting.handle import Awaited
from .._awaiting.polling import is_native, poll
from .._memory.lifetime import Place
from .._typing import TYPE_CHECKING, Any, Generic, TypeVar
from . import overrides
from .base import Shared

Item = TypeVar("Item", default=Any)


def poll_as_queue(
    attempt: Callable[[], Item], blocked: type[Exception], block: bool, timeout: float | None
) -> Awaitable[Item]:
    seconds = _native.wait_seconds(timeout) if block else 0
    if block and timeout is not None and timeout < 0:
        raise ValueError("timeout must be a non-negative number")
    return poll(attempt, blocked, seconds)


class Carrier(Shared, Awaited):
    """An object whose items may be pickled."""

    __slots__ = ()

    def _settle(self, place: Place) -> None:
        _native.prepare_pickling()  # Now, and not inside a get() that has an item to lose.
        super()._settle(place)


class Putting(Carrier, Generic[Item]):
    __slots__ = ()

    if TYPE_CHECKING:

        def put(self, item: Item, block: bool = True, timeout: float | None = None) -> None: ...
        def put_nowait(self, item: Item) -> None: ...
        def _mark_subclassed(self) -> None: ...
        def _put_async(self, *arguments: object) -> Awaitable[None]: ...

    def _put_nowait_in_subclass(self, item: Item) -> object:
        return overrides.call_without_waiting(self, "put", item)

    async def put_async(self, item: Item, block: bool = True, timeout: float | None = None) -> None:
        """put() for asyncio. If it is cancelled, the item has not been sent."""
        if is_native(type(self).put):
            return await self._put_async(item, block, timeout)
        return await poll_as_queue(lambda: self.put(item, False), queue.Full, block, timeout)


class Getting(Awaited, Generic[Item]):
    __slots__ = ()

    if TYPE_CHECKING:

        def get(self, block: bool = True, timeout: float | None = None) -> Item: ...
        def _get_async(self, *arguments: object) -> Awaitable[Item]: ...

    async def get_async(self, block: bool = True, timeout: float | None = None) -> Item:
        """get() for asyncio. If it is cancelled, no item has been taken."""
        if is_native(type(self).get):
            return await self._get_async(block, timeout)
        return await poll_as_queue(lambda: self.get(False), queue.Empty, block, timeout)
