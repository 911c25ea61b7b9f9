"""The names that `import armsync` loads at once."""

from ._classes.atomics import AtomicArray, AtomicFloat, AtomicInt
from ._classes.barrier import Barrier
from ._classes.buffer import SharedBuffer
from ._classes.condition import Condition
from ._classes.event import Event
from ._classes.mutex import Mutex, RecursiveMutex
from ._classes.queues import JoinableQueue, Queue, SpscQueue, Stack
from ._classes.rwlock import RWLock
from ._classes.semaphore import BoundedSemaphore, Semaphore
from ._classes.spin import SpinMutex, SpinSemaphore
from ._errors import Error, LayoutError, OwnerDiedWarning, UnsupportedError
from ._native import backend, fence
from ._order import Order
from ._queue_errors import ShutDown

__all__ = [
    "AtomicArray",
    "AtomicFloat",
    "AtomicInt",
    "Barrier",
    "BoundedSemaphore",
    "Condition",
    "Error",
    "Event",
    "JoinableQueue",
    "LayoutError",
    "Mutex",
    "Order",
    "OwnerDiedWarning",
    "Queue",
    "RWLock",
    "RecursiveMutex",
    "Semaphore",
    "SharedBuffer",
    "ShutDown",
    "SpinMutex",
    "SpinSemaphore",
    "SpscQueue",
    "Stack",
    "UnsupportedError",
    "backend",
    "fence",
]
