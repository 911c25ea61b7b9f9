"""Service."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, Unpack

from .. import _native
from .._asyncio.handle import Awaited
from .._shared.base import Shared
from .._shared.naming import WhereOrReplace
from .._shm.format import Kind
from .queues.stream import Stream

Request = _native.Request


@_native.adopt_methods
class Service(_native.Service, Shared, Awaited):
    """Request and reply, between any number of callers and of servers.

    A request runs at most once, and its caller always learns what became of it. Threads and tasks
    can call at once through one handle. Left out, `raw` is False, or an existing named one's.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.Service
    _can_be_replaced = True

    def __init__(self, *, raw: bool | None = None, **where: Unpack[WhereOrReplace]) -> None:
        self._open({"raw": (None if raw is None else bool(raw), False)}, **where)

    async def call_async(self, item: Any, timeout: float | None = None) -> Any:
        """call() for asyncio. Cancelled before a server accepts, the request never runs."""
        return await self._call_async(item, timeout)

    async def accept_async(self, timeout: float | None = None) -> Request:
        """accept() for asyncio. If it is cancelled, no request has been taken."""
        return await self._accept_async(timeout)

    def stream(self, timeout: float | None = None) -> Stream[Request]:
        """The requests until a shutdown, for `for` or `async for`. queue.Empty after a timeout."""
        return Stream(self.accept, self.accept_async, timeout, {})

    def serve(self, function: Callable[[Any], object]) -> None:
        """Answer each request with what function(item) returns or raises, until a shutdown."""
        for request in self.stream():
            try:
                request.reply(function(request.item))
            except Exception as error:
                request.fail(error)
            finally:  # A traceback would keep it, and its caller waiting.
                request._drop()

    async def serve_async(self, function: Callable[[Any], object]) -> None:
        """serve() for asyncio, one request at a time. The function may be a coroutine function."""
        async for request in self.stream():
            try:
                result = function(request.item)
                request.reply(await result if inspect.isawaitable(result) else result)
            except Exception as error:
                request.fail(error)
            finally:
                request._drop()

    @property
    def raw(self) -> bool:
        """Whether it carries buffers as they are and never unpickles."""
        return bool(self._shape[0])

    def _state(self) -> str:
        return f"qsize={self.qsize()}{' raw' if self.raw else ''}"
