"""Event."""

from __future__ import annotations

from typing import Unpack

from ... import _native
from ..._asyncio.handle import Awaited
from ..._asyncio.polling import is_native, poll_until_true
from ..._shared.base import Where
from ..._shm.format import Kind
from .lock_base import Word


@_native.adopt_methods
class Event(_native.Event, Awaited, Word):
    """A flag that threads and processes wait for, in place of threading.Event.

    A set() releases everyone who is waiting, even if clear() follows at once.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.Event

    def __init__(self, **where: Unpack[Where]) -> None:
        self._open({}, **where)

    async def wait_async(self, timeout: float | None = None) -> bool:
        """wait() for asyncio."""
        if is_native(type(self).wait):
            return await self._wait_async(timeout)
        return await poll_until_true(lambda: self.wait(0), _native.wait_seconds(timeout))

    def _state(self) -> str:
        return "set" if self.is_set() else "unset"
