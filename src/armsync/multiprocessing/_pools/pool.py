"""Pool: the standard library's calls and result objects, on armsync's queues."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable, Iterable
from multiprocessing import pool as standard
from multiprocessing.process import BaseProcess
from typing import Any

from .. import _stdlib
from .supervisor import Supervisor
from .worker import Lines, serve


class Pool(_stdlib.SupervisedPool, standard.Pool):
    """A pool of processes in which every task ends.

    If a worker dies, its task fails with WorkerDiedError and the worker is replaced. A task or a
    result that cannot be unpickled fails with LoadError.
    """

    __module__ = "armsync.multiprocessing.pool"

    def __init__(
        self,
        processes: int | None = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
        maxtasksperchild: int | None = None,
        context: Any = None,
    ) -> None:
        context = context or multiprocessing.get_context()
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
            return new_process(context, target=serve, args=arguments)

        self._run_on(
            Supervisor(processes, new_worker), context, initializer, initargs, maxtasksperchild
        )
