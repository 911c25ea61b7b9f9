"""Iterating over the items of a queue or a subscription."""

from __future__ import annotations

import time
from collections.abc import Awaitable, Callable
from typing import Generic, NoReturn, Self, TypeVar

from ..._base.errors import ShutDown
from ..._shared.awaiting import seconds_to_wait

_Item = TypeVar("_Item")

_LONGEST_TURN = 0.001  # Seconds for which `async for` may keep other tasks waiting.


def _end(error: Exception, ending: type[Exception]) -> NoReturn:
    """Only the queue's own shutdown ends a stream, and no error from loading an item does."""
    if not hasattr(error, "load_item") and isinstance(error, ShutDown):
        raise ending from None
    if not isinstance(error, ending):
        raise error
    wrapper = RuntimeError(f"getting an item raised {type(error).__name__}")
    vars(wrapper).update(vars(error))
    raise wrapper from error


class Stream(Generic[_Item]):
    """It goes on after queue.Empty, or any other exception."""

    __slots__ = ("_get", "_get_async", "_keywords", "_turn_ends")

    def __init__(
        self,
        get: Callable[..., _Item],
        get_async: Callable[..., Awaitable[_Item]],
        timeout: float | None,
        keywords: dict[str, bool],
    ) -> None:
        seconds_to_wait(timeout)
        self._get, self._get_async, self._turn_ends = get, get_async, 0.0
        self._keywords = keywords if timeout is None else {"timeout": timeout, **keywords}

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> _Item:
        try:
            item: _Item = self._get(**self._keywords)
        except (ShutDown, StopIteration) as error:
            _end(error, StopIteration)
        return item

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _Item:
        if time.monotonic() >= self._turn_ends:
            import asyncio

            await asyncio.sleep(0)
            self._turn_ends = time.monotonic() + _LONGEST_TURN
        try:
            item: _Item = await self._get_async(**self._keywords)
        except (ShutDown, StopAsyncIteration) as error:
            _end(error, StopAsyncIteration)
        return item
