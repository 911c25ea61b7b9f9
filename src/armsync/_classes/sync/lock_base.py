"""What the lock classes have in common on the Python side."""

from __future__ import annotations

from collections.abc import Awaitable, Coroutine
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ... import _native
from ..._asyncio.handle import Awaited
from ..._asyncio.polling import is_native, poll_until_true
from ..._asyncio.tasks import call_as, coroutine, running_task
from ..._base.annotations import Buffer
from ..._shared.base import Shared


class Word(Shared):
    """An object that is one 32-bit word, and so can live in a caller's buffer."""

    __slots__ = ()

    SIZE: ClassVar[int] = 4
    ALIGN: ClassVar[int] = 4

    @classmethod
    def from_buffer(cls, buf: Buffer, offset: int = 0) -> Self:
        """A handle on SIZE bytes of `buf`, aligned to ALIGN. Zeros are a valid initial state.

        Nothing is written, and nothing is recovered here if a holder dies.
        """
        return cls._in_buffer(buf, offset)


class AsyncLock(Awaited):
    """The asyncio side of anything with a native acquire and release.

    These prepare their call at once, so that it belongs to the calling task wherever it is run.
    They go through a subclass's own acquire, acquire_async and release.
    """

    __slots__ = ()

    if TYPE_CHECKING:

        def acquire(self, blocking: bool = ..., timeout: Any = ...) -> bool: ...
        def release(self) -> None: ...
        def _acquire_async(self, *arguments: object) -> Awaitable[bool]: ...
        def _enter_async(self, *arguments: object) -> Awaitable[bool]: ...

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        release, leave = (getattr(cls, name, None) for name in ("release", "__aexit__"))
        if not is_native(release) and is_native(leave):
            cls.__aexit__ = _leave_by_release  # type: ignore[attr-defined]

    def acquire_async(
        self, blocking: bool = True, timeout: float | None = None, *, block: bool = True
    ) -> Coroutine[Any, Any, bool]:
        """acquire() for asyncio. If it is cancelled, it has taken nothing."""
        call = self._acquire_async(blocking and block, timeout)  # This checks the arguments too.
        if is_native(type(self).acquire):
            return coroutine(call)
        if isinstance(self, _native.RecursiveMutex):
            return _acquire_again(self, call, running_task())
        if timeout == -1 and not isinstance(self, _native.Semaphore | _native.SpinSemaphore):
            timeout = None
        seconds = _native.wait_seconds(timeout) if blocking and block else 0
        return poll_until_true(lambda: self.acquire(True, 0), seconds)

    def __aenter__(self) -> Coroutine[Any, Any, bool]:
        cls = type(self)
        if is_native(cls.acquire) and cls.acquire_async is AsyncLock.acquire_async:
            return coroutine(self._enter_async())
        return self.acquire_async()


async def _leave_by_release(lock: AsyncLock, *exception: object) -> None:
    lock.release()


async def _acquire_again(lock: Any, call: Awaitable[bool], task: int) -> bool:
    """An override of acquire would make the thread the owner, unless the task is that already."""
    if not await call:
        return False
    try:
        return bool(call_as(task, lambda: lock.acquire(True, 0)))
    finally:
        call_as(task, lambda: _native.RecursiveMutex.release(lock))


class Recovering(Shared):
    """A lock whose pickle carries its on_owner_died."""

    __slots__ = ()

    if TYPE_CHECKING:
        _on_owner_died: Any

        def locked(self) -> bool: ...

    def _state(self) -> str:
        return "locked" if self.locked() else "unlocked"

    def __getstate__(self) -> Any:
        attributes, slots = super().__getstate__()
        return attributes, {**slots, "_on_owner_died": self._on_owner_died}
