"""Condition."""

import contextlib
import functools
from collections.abc import Callable, Coroutine
from typing import TYPE_CHECKING, Any, TypeVar, Unpack

from ... import _native
from ..._asyncio.handle import Awaited
from ..._asyncio.tasks import call_as, coroutine, running_task
from ..._base.around_a_lock import OfTheLock, time_left, wait_until
from ..._shared.base import HasALock, Where
from ..._shm.format import Kind
from ..._shm.lifetime import Place
from .mutex import RecursiveMutex

_T = TypeVar("_T")


class _Closed:
    """Stands in for the lock of a closed condition. A block that has begun can still end."""

    def __init__(self, lock: Any) -> None:
        self._lock = lock

    def __getattr__(self, name: str) -> Any:
        if name in ("__exit__", "__aexit__"):
            return getattr(self._lock, name)
        raise ValueError("operation on a closed Condition")


@_native.adopt_methods
class Condition(_native.Condition, Awaited, HasALock):
    """A condition variable for threads and processes, in place of threading.Condition.

    With no `lock` it has a RecursiveMutex of its own. Every handle on one condition must use the
    same lock. notify() wakes the longest waiting, and passes over any that has died.
    """

    __slots__ = ("_lock",)
    __module__ = "armsync"
    _kind = Kind.Condition

    _lock: Any

    if TYPE_CHECKING:

        def acquire(self, blocking: bool = True, timeout: float | None = -1) -> bool: ...
        def release(self) -> None: ...
        def locked(self) -> bool: ...
        def __enter__(self) -> bool: ...
        def __exit__(self, *exception: object) -> None: ...

    else:
        locked = OfTheLock("locked")

    def __init__(self, lock: Any = None, **where: Unpack[Where]) -> None:
        if lock is not None and not (hasattr(lock, "acquire") and hasattr(lock, "release")):
            raise TypeError(
                f"lock must have acquire and release, and {type(lock).__name__} does not"
            )
        self._open({"lock": (lock is not None, None)}, **where)
        if lock is not None:
            self._lock = lock

    def _settle(self, place: Place) -> None:
        super()._settle(place)
        self._lock = None if place.shape[0] else self._part(RecursiveMutex, 0, ())

    def wait_async(self, timeout: float | None = None) -> Coroutine[Any, Any, bool]:
        """wait() for asyncio. The lock is held again on return, even after a cancellation."""
        # The caller is named now: asyncio.wait_for may run the rest in a task of its own.
        return coroutine(self._wait_async(timeout, running_task()))

    def wait_for(self, predicate: Callable[[], _T], timeout: float | None = None) -> _T:
        """Wait until `predicate()` is true or time is up, and return its last result."""
        return wait_until(predicate, self.wait, timeout)

    def wait_for_async(
        self, predicate: Callable[[], _T], timeout: float | None = None
    ) -> Coroutine[Any, Any, _T]:
        """wait_for() for asyncio."""
        return self._wait_for_async(predicate, timeout, running_task())

    async def _wait_for_async(
        self, predicate: Callable[[], _T], timeout: float | None, task: int
    ) -> _T:
        for seconds in time_left(timeout):
            if (result := predicate()) or seconds == 0:
                break
            await call_as(task, functools.partial(self.wait_async, seconds))
        return result

    def notify_all(self) -> None:
        """Wake every waiter. The caller must hold the lock."""
        self.notify(2**31)

    def close(self) -> None:
        """Give up this handle. A lock that was passed in stays open."""
        with contextlib.suppress(ValueError):  # It is closed already.
            is_own, lock = not self._shape[0], self._lock
            self._lock = _Closed(lock)
            if is_own:
                lock._close()
        super().close()

    def _spell(self, argument: str, value: int) -> str:
        return "a lock passed in" if value else "its own lock"

    def _state(self) -> str:
        return f"waiting={self._waiting()}"

    def __getstate__(self) -> Any:
        attributes, slots = super().__getstate__()
        if not self._shape[0]:
            del slots["_lock"]
        return attributes, slots
