"""ProcessPoolExecutor: the standard class, with both of its queues replaced by ours."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import process as standard
from typing import Any

from ..._base.stdlib import require
from .._context import DEFAULT
from .._queues import Queue, SimpleQueue

require(standard.ProcessPoolExecutor, "_call_queue _result_queue _executor_manager_thread_wakeup")
require(standard, "_SafeQueue _ThreadWakeup")
require(standard._ThreadWakeup, "_reader clear")
require(standard._SafeQueue, "_on_queue_feeder_error _maxsize")


class _Calls(Queue):
    """Stands for the executor's own queue, and lets that fail a task that cannot be sent."""

    def __init__(self, theirs: Any) -> None:
        super().__init__(theirs._maxsize)
        self._fail = theirs._on_queue_feeder_error
        theirs._reader.close()
        theirs._writer.close()

    def put(self, obj: Any, block: bool = True, timeout: float | None = None) -> None:
        try:
            super().put(obj, block, timeout)
        except Exception as error:
            if obj is None:  # That tells a worker to end.
                raise
            self._fail(error, obj)


def _read_all(pipe: Any) -> None:
    with contextlib.suppress(BlockingIOError):
        os.read(pipe.fileno(), 1 << 16)


class ProcessPoolExecutor(standard.ProcessPoolExecutor):
    """The standard executor, whose tasks and results travel through armsync."""

    __module__ = "armsync.multiprocessing"

    _call_queue: Any
    _result_queue: Any
    _executor_manager_thread_wakeup: Any

    def __init__(
        self,
        max_workers: int | None = None,
        mp_context: Any = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
        *,
        max_tasks_per_child: int | None = None,
    ) -> None:
        if mp_context is None:
            mp_context = DEFAULT.get_context(None if max_tasks_per_child is None else "spawn")
        arguments: Any = max_workers, mp_context, initializer, initargs
        super().__init__(*arguments, max_tasks_per_child=max_tasks_per_child)
        self._call_queue = _Calls(self._call_queue)
        if not isinstance(self._result_queue, SimpleQueue):
            self._result_queue.close()
            self._result_queue = SimpleQueue()
        # Each submit writes to this pipe. The standard way of emptying it, with a new selector for
        # each message and for none, costs more than the task's whole way through armsync.
        wakeup = self._executor_manager_thread_wakeup
        os.set_blocking(wakeup._reader.fileno(), False)
        wakeup.clear = functools.partial(_read_all, wakeup._reader)
