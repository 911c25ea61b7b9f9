"""Iterating over the items of a queue or a subscription."""

from __future__ import annotations

import time
from typing import Any, Generic, NoReturn, Self, TypeVar

from ..._base.errors import ShutDown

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

    __slots__ = ("_how", "_source", "_timeout", "_turn_ends")

    def __init__(self, source: Any, timeout: float | None, how: dict[str, bool]) -> None:
        self._source, self._timeout, self._how, self._turn_ends = source, timeout, how, 0.0

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> _Item:
        try:
            item: _Item = self._source.get(True, self._timeout, **self._how)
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
            item: _Item = await self._source.get_async(True, self._timeout, **self._how)
        except (ShutDown, StopAsyncIteration) as error:
            _end(error, StopAsyncIteration)
        return item
