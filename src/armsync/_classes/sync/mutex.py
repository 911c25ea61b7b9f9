"""Mutex and RecursiveMutex."""

from collections.abc import Callable
from typing import Self, Unpack

from ... import _native
from ..._shared.base import Where
from ..._shm.format import Kind
from .lock_base import AsyncLock, Recovering, Word


@_native.adopt_methods
class Mutex(_native.Mutex, AsyncLock, Recovering, Word):
    """A lock for threads and processes, in place of threading.Lock or multiprocessing.Lock.

    It belongs to a process: any of its threads may release it, and no other process may. If that
    process dies, the next acquire succeeds with `owner_died` true, and calls `on_owner_died(mutex)`
    or else warns with OwnerDiedWarning. If either raises, the lock is released and the next holder
    is told again.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.Mutex

    def __init__(
        self, *, on_owner_died: Callable[[Self], object] | None = None, **where: Unpack[Where]
    ) -> None:
        self._on_owner_died = on_owner_died
        self._open({}, **where)


@_native.adopt_methods
class RecursiveMutex(_native.RecursiveMutex, AsyncLock, Recovering):
    """A lock that its owner may acquire again, in place of RLock. It recovers as Mutex does.

    Only the owner may release it. That is the thread that called acquire, or the task that called
    acquire_async, so the tasks of one event loop exclude each other.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.RecursiveMutex

    def __init__(
        self, *, on_owner_died: Callable[[Self], object] | None = None, **where: Unpack[Where]
    ) -> None:
        self._on_owner_died = on_owner_died
        self._open({}, **where)
