"""The one place where armsync changes the standard library, and only when it is asked to.

The standard contexts import each class from its submodule at every call. So with our submodules in
the place of theirs, `multiprocessing.Lock()` and the rest give our objects.
"""

import concurrent.futures.process
import multiprocessing
import os
import sys
from multiprocessing import util
from typing import Any

from .._base.stdlib import names_in
from . import pool, queues, sharedctypes, synchronize
from ._pools.executor import ProcessPoolExecutor

# Each class's names for the standard machinery that ours does without.
_INTERNALS: dict[Any, str] = {
    queues.Queue: "_sem _notempty _feed _start_thread _on_queue_feeder_error _writer _send_bytes",
    queues.JoinableQueue: "_sem _notempty _start_thread _writer _unfinished_tasks _cond",
    queues.SimpleQueue: "_writer _poll _make_methods",
    synchronize.Event: "_flag _cond",
    synchronize.Condition: "_sleeping_count _woken_count _wait_semaphore",
    pool.Pool: "_setup_queues _inqueue _outqueue _quick_put _repopulate_pool_static _handle_workers"
    " _handle_tasks _handle_results _terminate_pool _worker_handler _task_handler _result_handler",
}

_start_program = util.spawnv_passfds


def _start_installed(path: Any, args: Any, passfds: Any) -> Any:
    """A spawned child, or a fork server, installs before it imports the program's modules."""
    args = list(args)
    for at, arg in enumerate(args):
        if isinstance(arg, str) and ("spawn_main(" in arg or "forkserver import main" in arg):
            home = os.path.abspath(os.path.join(__file__, "..", "..", ".."))
            args[at] = (
                f"import sys; sys.path.append({home!r}); import {__package__} as mp; "
                f"mp.install(); sys.path.pop(); {arg}"
            )
    return _start_program(path, args, passfds)


def _spare_subclasses(ours: Any) -> None:
    """One that is built on that machinery, as joblib's are, gets the standard class as its base."""

    def choose_base(cls: Any, /, **options: Any) -> None:
        super(ours, cls).__init_subclass__(**options)
        if ours in cls.__bases__ and not names_in(cls).isdisjoint(_INTERNALS[ours].split()):
            cls.__bases__ = tuple(
                ours.__bases__[-1] if base is ours else base for base in cls.__bases__
            )

    ours.__init_subclass__ = classmethod(choose_base)


def install() -> None:
    if "__init_subclass__" in vars(pool.Pool):  # It has been done.
        return
    for ours in pool, queues, sharedctypes, synchronize:
        name = ours.__name__.rpartition(".")[2]
        sys.modules[f"multiprocessing.{name}"] = ours
        setattr(multiprocessing, name, ours)
        for each in ours.__all__:  # Objects that exist already are pickled by their class's name.
            if (theirs := getattr(vars(ours)["_standard"], each)) is not getattr(ours, each):
                theirs.__qualname__ = f"_standard.{each}"
    for cls in _INTERNALS:
        _spare_subclasses(cls)
    for module in concurrent.futures, concurrent.futures.process:
        vars(module)["ProcessPoolExecutor"] = ProcessPoolExecutor
    util.spawnv_passfds = _start_installed
