"""Condition: the standard class, around a native one."""

from __future__ import annotations

import sys
from collections.abc import Callable
from multiprocessing import synchronize as standard
from typing import TYPE_CHECKING, Any

from .. import _native
from .._base.around_a_lock import OfTheLock, wait_until
from .._shm.format import Kind
from . import _stdlib
from ._anonymous import Anonymous
from ._locks import RLock

_WITH_A_LOCK_PASSED_IN = (True,)


@_native.adopt_methods
class _Waiters(_native.Condition, Anonymous):
    __slots__ = ("_lock",)

    _lock: Any


class Condition(standard.Condition):
    """A condition variable. A waiter that is killed swallows no notification."""

    if not TYPE_CHECKING:
        __enter__ = OfTheLock("__enter__")
        __exit__ = OfTheLock("__exit__")

    def __init__(self, lock: Any = None, *, ctx: object = None) -> None:
        self._set_up(lock or RLock(), _Waiters._anew(Kind.Condition, _WITH_A_LOCK_PASSED_IN))

    def _set_up(self, lock: Any, waiters: _Waiters) -> None:
        self._lock, self._armsync = lock, waiters
        vars(self).update(acquire=lock.acquire, release=lock.release)
        waiters._lock = _stdlib.for_condition(lock)

    def __getstate__(self) -> Any:
        return self._lock, self._armsync

    def __setstate__(self, state: Any) -> None:
        self._set_up(*state)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}({self._lock}, {self._armsync._waiting()})>"

    def wait(self, timeout: float | None = None) -> bool:
        if _stdlib.is_not_mine(self._lock):
            raise AssertionError("must acquire() condition before using wait()")
        return self._armsync.wait(timeout)

    def notify(self, n: int = 1) -> None:
        if _stdlib.is_not_mine(self._lock):
            raise AssertionError("lock is not owned")
        self._armsync.notify(n)

    def notify_all(self) -> None:
        self.notify(sys.maxsize)

    def wait_for(self, predicate: Callable[[], Any], timeout: float | None = None) -> Any:
        return wait_until(predicate, self.wait, timeout)
