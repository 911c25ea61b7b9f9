"""How a pool's task can fail where the standard library's would never end."""

from multiprocessing import ProcessError

from ..._base.errors import Error


class WorkerDiedError(Error, ProcessError):
    """The task's worker ended before it answered, or no worker can start.

    The task may have run, in part or in whole. `exitcode` is as a Process's: the negative of a
    signal's number, if one killed the worker. It is None if something else reaped the worker.
    """

    __module__ = "armsync.multiprocessing.pool"

    exitcode: int | None = None


class LoadError(Error, ProcessError):
    """The worker could not unpickle the task, or the pool its result. `__cause__` says why."""

    __module__ = "armsync.multiprocessing.pool"
