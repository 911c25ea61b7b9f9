"""Putting and getting items, for the classes that do either as a queue does."""

from __future__ import annotations

import queue
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

from ..._asyncio.handle import Awaited
from ..._asyncio.polling import is_native, poll
from ..._base.annotations import Item, OfItems
from ..._shared.awaiting import seconds_to_wait
from ..._shared.base import Shared
from ..._shm import items
from . import overrides
from .stream import Stream

items.start_pickling()


def poll_as_queue(
    attempt: Callable[[], Item], blocked: type[Exception], block: bool, timeout: float | None
) -> Awaitable[Item]:
    return poll(attempt, blocked, seconds_to_wait(timeout) if block else 0)


def unless_default(copy: bool) -> dict[str, bool]:
    """A subclass's method may not know of `copy`."""
    return {} if copy else {"copy": False}


class Putting(Shared, Awaited, OfItems[Item]):
    __slots__ = ()
    _can_be_replaced = True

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


class Getting(Awaited, OfItems[Item]):
    __slots__ = ()

    if TYPE_CHECKING:

        def get(
            self, block: bool = True, timeout: float | None = None, *, copy: bool = True
        ) -> Item: ...
        def get_nowait(self, *, copy: bool = True) -> Item: ...
        def _get_async(self, *arguments: object) -> Awaitable[Item]: ...

    def _get_nowait_in_subclass(self, copy: bool) -> object:
        return overrides.call_without_waiting(self, "get", **unless_default(copy))

    async def get_async(
        self, block: bool = True, timeout: float | None = None, *, copy: bool = True
    ) -> Item:
        """get() for asyncio. If it is cancelled, no item has been taken."""
        if is_native(type(self).get):
            return await self._get_async(block, timeout, copy)
        how = unless_default(copy)
        return await poll_as_queue(lambda: self.get(False, **how), queue.Empty, block, timeout)


class Draining(Getting[Item]):
    """One whose get() moves on to the next item."""

    __slots__ = ()

    def stream(self, timeout: float | None = None, *, copy: bool = True) -> Stream[Item]:
        """The items until a shutdown, for `for` or `async for`. queue.Empty after a timeout."""
        return Stream(self.get, self.get_async, timeout, unless_default(copy))
