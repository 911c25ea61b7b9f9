"""The private names of the standard library's contexts, locks and queues that we read or supply.

The classes here are mixed into ours. The standard library's own code looks for these names in the
objects that a context makes: ProcessPoolExecutor, its Pool, its Queue and its Condition. So do the
methods that ours inherit, and so do many programs.
"""

import abc
import collections
import sys
import threading
from collections.abc import Callable
from multiprocessing import context, queues, synchronize, util
from typing import Any, Self

from .._base.stdlib import require

require(context, "_default_context")
require(synchronize.SemLock, "_semlock")
require(queues.Queue, "_reader _writer")

# Contexts and pools.

# The package's own names may have been pointed at ours, and then calling them would never end.
DEFAULT_CONTEXT: Any = vars(context)["_default_context"]


class Twin(metaclass=abc.ABCMeta):  # noqa: B024
    """An instance of the standard class of the same name counts as one of ours.

    A library that has moved to this package still gets standard contexts and ThreadPools.
    """

    @classmethod
    def __subclasshook__(cls, other: type) -> Any:
        if cls.__module__.startswith("armsync.") and cls.__bases__[-1] in other.__mro__:
            return True
        return NotImplemented


# Locks. A standard one keeps a native SemLock in `_semlock`. Ours are their own.


class _AsSemLock:
    @property
    def _semlock(self) -> Self:
        return self

    if sys.version_info >= (3, 14):

        def locked(self: Any) -> bool:
            return bool(self._is_zero())


class MutexAsSemLock(_AsSemLock):
    maxvalue = 1

    def _is_zero(self: Any) -> bool:
        return bool(self._is_taken())

    def _get_value(self: Any) -> int:
        return int(not self._is_taken())

    def _is_mine(self: Any) -> bool:
        return bool(self._recursion_count())

    def _count(self: Any) -> int:
        """Another thread's hold counts as 1."""
        return int(self._recursion_count() or self._holds())


class PermitsAsSemLock(_AsSemLock):
    @property
    def maxvalue(self: Any) -> int:
        return int(self._place.shape[0] - 1)

    def _is_zero(self: Any) -> bool:
        return not self._permits

    def _get_value(self: Any) -> int:
        return int(self._permits)

    def get_value(self) -> int:
        return self._get_value()


def is_not_mine(lock: Any) -> bool:
    """False also for a lock that cannot tell."""
    semlock = getattr(lock, "_semlock", None)
    return hasattr(semlock, "_is_mine") and not lock._semlock._is_mine()


class _StandardLock:
    """One of the standard library's own locks, with what a Condition asks of a recursive one."""

    def __init__(self, lock: Any) -> None:
        self._lock = lock

    def acquire(self) -> None:
        self._lock.acquire()

    def release(self) -> None:
        self._lock.release()

    def _is_owned(self) -> bool:
        return not is_not_mine(self._lock)

    def _release_save(self) -> int:
        depth: int = self._lock._semlock._count()
        for _ in range(depth):
            self.release()
        return depth

    def _acquire_restore(self, depth: int) -> None:
        for _ in range(depth):
            self.acquire()


def for_condition(lock: Any) -> Any:
    is_standard = hasattr(lock, "_semlock") and not isinstance(lock, _AsSemLock)
    return _StandardLock(lock) if is_standard else lock


# Queues. A standard one is a pipe, whose ends are `_reader` and `_writer`.


class _OnFirstUse:
    """functools.cached_property, without the lock that a fork could catch held."""

    def __init__(self, make: Callable[[Any], object]) -> None:
        self._make = make

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self._name, self._make(instance._armsync))


class WithEnds:
    _armsync: Any  # A Channel.

    _reader = _OnFirstUse(lambda channel: channel.reader())
    _writer = _OnFirstUse(lambda channel: channel.writer())
    _rlock = _OnFirstUse(lambda _: threading.Lock())  # The channel needs neither lock.
    _wlock = _OnFirstUse(lambda _: threading.Lock())

    def __getstate__(self) -> Any:
        """A tuple, to which subclasses add their own."""
        return (self._armsync,)

    def __setstate__(self, state: Any) -> None:
        (self._armsync,) = state

    def _close_ends(self) -> None:
        self._reader.close()
        self._writer.close()


class QueueWithEnds(WithEnds):
    _closed = False
    _thread = None  # There is no feeder, so nothing ever waits for one.
    _buffer = _OnFirstUse(lambda _: collections.deque())
    _maxsize = _OnFirstUse(lambda channel: channel.maxsize)

    def _close_in_this_process(self) -> None:
        self._closed = True
        util.register_after_fork(self, _reopen)


def _reopen(inherited: QueueWithEnds) -> None:
    inherited._closed = False
