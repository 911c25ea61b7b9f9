"""Condition and Barrier: the standard classes, each around one of armsync's."""

from __future__ import annotations

from collections.abc import Callable
from multiprocessing import synchronize as standard

from .. import _checks, _stdlib
from .._classes import barrier, condition
from .._classes.base import OfTheLock
from .._typing import TYPE_CHECKING, Any
from ._locks import RLock

_PUBLIC = "armsync.multiprocessing.synchronize"
_MOST_PARTIES = 2**31 - 1


class Condition(standard.Condition):
    """A condition variable. A waiter that is killed swallows no notification."""

    __module__ = _PUBLIC

    if not TYPE_CHECKING:
        __enter__ = OfTheLock("__enter__")
        __exit__ = OfTheLock("__exit__")

    def __init__(self, lock: Any = None, *, ctx: object = None) -> None:
        lock = lock or RLock()
        self._set_up(lock, condition.Condition(_stdlib.for_condition(lock)))

    def _set_up(self, lock: Any, waiters: condition.Condition) -> None:
        self._lock, self._armsync = lock, waiters
        vars(self).update(acquire=lock.acquire, release=lock.release)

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


class Barrier(standard.Barrier):
    """A meeting point for `parties` threads or processes."""

    __module__ = _PUBLIC

    def __init__(
        self,
        parties: int,
        action: Callable[[], object] | None = None,
        timeout: float | None = None,
        *,
        ctx: object = None,
    ) -> None:
        self._parties = _checks.integer("parties", parties)
        # The standard one takes a number that can never arrive, and waits for it.
        awaited = self._parties if 0 < self._parties < _MOST_PARTIES else _MOST_PARTIES
        self._armsync = barrier.Barrier(awaited, action, timeout)

    def __getstate__(self) -> Any:
        return self._parties, self._armsync

    def __setstate__(self, state: Any) -> None:
        self._parties, self._armsync = state

    def wait(self, timeout: float | None = None) -> int:
        return self._armsync.wait(timeout)

    def reset(self) -> None:
        self._armsync.reset()

    def abort(self) -> None:
        self._armsync.abort()

    @property
    def parties(self) -> int:
        return self._parties

    @property
    def n_waiting(self) -> int:
        return self._armsync.n_waiting

    @property
    def broken(self) -> bool:
        return self._armsync.broken
