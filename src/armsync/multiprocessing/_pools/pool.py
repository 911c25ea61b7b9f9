"""Pool: the standard class, whose threads and queues are replaced with ours."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from multiprocessing import pool as standard
from multiprocessing import util
from multiprocessing.process import BaseProcess
from typing import TYPE_CHECKING, Any

from ..._base import checks
from ..._base.stdlib import require
from .._stdlib import DEFAULT_CONTEXT, Twin
from . import results, tasks
from .supervisor import Supervisor
from .worker import CALL, Lines, serve

require(standard.Pool, "_state _pool _cache _taskqueue _terminate _check_running _map_async")

if TYPE_CHECKING:  # The stubs have no private names.
    _Pool = Any
else:
    _Pool = standard.Pool

_Callback = Callable[[Any], object] | None


def _check_chunksize(chunksize: int) -> int:
    if chunksize < 1:
        raise ValueError(f"Chunksize must be 1+, not {chunksize!r}")
    return checks.integer("chunksize", chunksize)


class Pool(Twin, _Pool):  # type: ignore[misc]
    """A pool of processes in which every call ends in its own result, or in an error.

    If a worker dies, its task fails with WorkerDiedError and the worker is replaced. A task or a
    result that cannot be unpickled fails with LoadError.
    """

    __module__ = "armsync.multiprocessing.pool"

    _state = "INIT"

    def __init__(
        self,
        processes: int | None = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
        maxtasksperchild: int | None = None,
        context: Any = None,
    ) -> None:
        if Pool not in type(self).__mro__:  # ThreadPool calls whatever its module calls Pool.
            _Pool.__init__(self, processes, initializer, initargs, maxtasksperchild, context)
            return
        context = context or DEFAULT_CONTEXT.get_context()
        if processes is None:
            processes = getattr(os, "process_cpu_count", os.cpu_count)() or 1
        if processes < 1:
            raise ValueError("Number of processes must be at least 1")
        if maxtasksperchild is not None and (
            not isinstance(maxtasksperchild, int) or maxtasksperchild <= 0
        ):
            raise ValueError("maxtasksperchild must be a positive int or None")
        if initializer is not None and not callable(initializer):
            raise TypeError("initializer must be a callable")
        new_process = self.Process

        def new_worker(lines: Lines, slot: int) -> BaseProcess:
            arguments = lines, slot, initializer, initargs, maxtasksperchild
            process: BaseProcess = new_process(context, target=serve, args=arguments)
            return process

        self._armsync = supervisor = Supervisor(processes, new_worker)
        # The standard methods read these, and so do many programs.
        self._ctx, self._initializer, self._initargs = context, initializer, initargs
        self._pool, self._processes = supervisor.workers, processes
        self._maxtasksperchild = maxtasksperchild
        self._cache, self._taskqueue = supervisor.jobs.results, supervisor.sender
        self._terminate = util.Finalize(self, supervisor.terminate, exitpriority=15)
        self._state = "RUN"

    def _check_running(self) -> None:
        super()._check_running()
        self._armsync.jobs.check_process()

    def _repopulate_pool(self) -> None:
        self._armsync.replace_the_dead()

    def apply_async(
        self,
        func: Callable[..., object],
        args: Iterable[Any] = (),
        kwds: Any = {},  # noqa: B006 (It is the standard signature, and is never changed.)
        callback: _Callback = None,
        error_callback: _Callback = None,
    ) -> Any:
        """Start `func(*args, **kwds)`, with the arguments as they are now."""
        self._check_running()
        supervisor = self._armsync
        result = results.ApplyResult(supervisor.jobs, self, callback, error_callback)
        try:
            supervisor.sender.add_call(result._job, (CALL, func, args, kwds), supervisor.is_outside)
        except BaseException:  # Or join() would wait for a task that was never sent.
            self._cache.pop(result._job, None)
            raise
        return result

    def _map_async(
        self,
        func: Callable[..., object],
        iterable: Any,
        mapper: Any,
        chunksize: int | None = None,
        callback: _Callback = None,
        error_callback: _Callback = None,
    ) -> Any:
        self._check_running()
        if type(iterable) is list or not hasattr(iterable, "__len__"):
            iterable = list(iterable)
        if not (length := len(iterable)):
            return results.MapResult(self._armsync.jobs, self, 0, 0, callback, error_callback)
        if chunksize is None:
            chunksize = -(-length // (4 * len(self._pool)))
        chunksize = _check_chunksize(chunksize)
        result = results.MapResult(
            self._armsync.jobs, self, chunksize, length, callback, error_callback
        )
        job = tasks.of_map(result._job, mapper, func, iterable, length, chunksize)
        self._armsync.sender.add(job)
        return result

    def imap(
        self,
        func: Callable[[Any], object],
        iterable: Iterable[Any],
        chunksize: int = 1,
        *,
        buffersize: int | None = None,
    ) -> Any:
        """A lazy map. With `buffersize`, at most that many chunks are read ahead of the caller."""
        return self._lazy_map(results.IMapIterator, func, iterable, chunksize, buffersize)

    def imap_unordered(
        self,
        func: Callable[[Any], object],
        iterable: Iterable[Any],
        chunksize: int = 1,
        *,
        buffersize: int | None = None,
    ) -> Any:
        """As imap, with each result as soon as it is there."""
        return self._lazy_map(results.IMapUnorderedIterator, func, iterable, chunksize, buffersize)

    def _lazy_map(
        self,
        cls: type[results.IMapIterator],
        function: object,
        inputs: Iterable[Any],
        chunksize: int,
        buffersize: int | None,
    ) -> Any:
        self._check_running()
        chunksize, add = _check_chunksize(chunksize), self._armsync.sender.add
        if buffersize is not None:
            if not isinstance(buffersize, int):
                raise TypeError("buffersize must be an integer or None")
            if buffersize < 1:
                raise ValueError("buffersize must be None or > 0")
        result = cls(self._armsync.jobs, self)
        job = tasks.OfImap(result._job, function, inputs, chunksize, result._set_length)
        if buffersize is not None:  # The sender never waits for this reader, so other jobs go on.
            result._read_one_more = lambda: add(job.next_tasks(1))
            result._read_no_more = lambda: add(job.cut_off())
        add(job.next_tasks(buffersize))
        return result if chunksize == 1 else (item for chunk in result for item in chunk)

    def close(self) -> None:
        if self._state == "RUN":
            self._state = "CLOSE"
            self._armsync.close()

    def join(self) -> None:
        if self._state == "RUN":
            raise ValueError("Pool is still running")
        self._armsync.jobs.check_process()
        self._armsync.join()
