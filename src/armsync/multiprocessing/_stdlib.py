"""The private names of the standard library's locks, queues and pools that we read or supply.

The classes here are mixed into ours. The standard library's own code looks for these names in the
objects that a context makes: ProcessPoolExecutor, its Pool, its Queue and its Condition. So do the
methods that ours inherit, and so do many programs.
"""

import collections
import queue
import sys
import threading
import types
from collections.abc import Callable, Iterator
from multiprocessing import pool, util
from typing import Any, Self

from ._pools.worker import CALL, MAP, RAISE, STARMAP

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


# Pools. The standard calls put a job's tasks into `_taskqueue`, and its result into `_cache`.


class Jobs:
    """`on_idle` is called whenever the last unfinished job ends."""

    def __init__(self, on_idle: Callable[[], None]) -> None:
        notifier = types.SimpleNamespace(put=lambda _: on_idle())
        self.results = vars(pool)["_PoolCache"](notifier=notifier)
        self.submitted: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def are_done(self) -> bool:
        return not self.results

    def end(self) -> None:
        self.submitted.put(None)

    def tasks(self) -> Iterator[tuple[Any, ...]]:
        """Each task's job and index, and then its part of a worker's message."""
        for submission in iter(self.submitted.get, None):
            yield from _tasks_of(*submission)
            del submission

    def settle(self, job: int, index: int, has_returned: bool, value: object) -> None:
        if (result := self.results.get(job)) is not None:
            result._set(index, (has_returned, value))

    def force_ready(self, job: int) -> None:
        """Do what a result leaves undone when its callback raises."""
        if (result := self.results.get(job)) is not None:
            result._event.set()
            del self.results[job]
            result._pool = None


def _tasks_of(tasks: Any, set_length: Callable[[int], None] | None) -> Iterator[tuple[Any, ...]]:
    mapstar, starmapstar = vars(pool)["mapstar"], vars(pool)["starmapstar"]
    reraise, index = vars(pool)["_helper_reraises_exception"], -1
    for job, index, function, args, kwds in tasks:
        if function is mapstar or function is starmapstar:
            yield job, index, MAP if function is mapstar else STARMAP, *args[0], None
        elif function is reraise:
            yield job, index, RAISE, None, args[0], None
        else:
            yield job, index, CALL, function, args, kwds
    if set_length:
        set_length(index + 1)


def set_remote_traceback(error: BaseException, text: str) -> None:
    cause = vars(pool)["RemoteTraceback"](f'\n"""\n{text}"""')
    BaseException.__setattr__(error, "__cause__", cause)  # It may be a frozen dataclass.


def encoding_error(error: str, value: str) -> Exception:
    wrapped: Exception = vars(pool)["MaybeEncodingError"](error, value)
    return wrapped


class SupervisedPool:
    """Replaces the threads and queues of a standard Pool, and leaves it its calls."""

    _state = "INIT"

    def _run_on(self, supervisor: Any, context: object, *for_workers: object) -> None:
        self._armsync, self._ctx = supervisor, context
        self._initializer, self._initargs, self._maxtasksperchild = for_workers
        self._pool, self._processes = supervisor.workers, len(supervisor.workers)
        self._cache, self._taskqueue = supervisor.jobs.results, supervisor.jobs.submitted
        self._terminate = util.Finalize(self, supervisor.terminate, exitpriority=15)
        self._state = "RUN"

    def _repopulate_pool(self) -> None:
        self._armsync.replace_the_dead()

    def close(self) -> None:
        if self._state == "RUN":
            self._state = "CLOSE"
            self._armsync.close()

    def join(self) -> None:
        if self._state == "RUN":
            raise ValueError("Pool is still running")
        self._armsync.join()
