"""multiprocessing.synchronize, with its classes on armsync."""

from multiprocessing import synchronize as _standard

from .._typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.synchronize import *  # noqa: F403
    from multiprocessing.synchronize import Barrier as Barrier
    from multiprocessing.synchronize import SemLock as SemLock
else:
    from ._facade import falling_back_on as _falling_back_on
    from ._locks import BoundedSemaphore, Lock, RLock, Semaphore  # noqa: F401
    from ._signals import Barrier, Condition, Event  # noqa: F401

    __all__ = list(_standard.__all__)
    __getattr__ = _falling_back_on(_standard)
