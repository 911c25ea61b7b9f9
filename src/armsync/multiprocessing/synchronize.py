"""multiprocessing.synchronize, with its classes on armsync."""

from multiprocessing import synchronize as _standard
from multiprocessing.synchronize import *
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.synchronize import Barrier as Barrier
    from multiprocessing.synchronize import SemLock as SemLock
else:
    from ._barrier import Barrier
    from ._condition import Condition
    from ._event import Event
    from ._locks import Lock, RLock
    from ._semaphores import BoundedSemaphore, Semaphore

    __getattr__ = _standard.__getattribute__
