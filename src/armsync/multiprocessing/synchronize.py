"""multiprocessing.synchronize, with its classes on armsync."""

from .._typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.synchronize import *  # noqa: F403
    from multiprocessing.synchronize import Barrier as Barrier
    from multiprocessing.synchronize import SemLock as SemLock
else:
    from ._facade import replacing as _replacing

    __getattr__, __dir__ = _replacing(
        "synchronize",
        _barrier="Barrier",
        _condition="Condition",
        _event="Event",
        _locks="Lock RLock",
        _semaphores="BoundedSemaphore Semaphore",
    )
