"""Locks, atomics and lock-free queues for threads and processes, on hand-written ARM assembly."""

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
from ._errors import Error, LayoutError, OwnerDiedWarning, ShutDown, UnsupportedError
from ._native import backend, fence
from ._order import Order
from ._typing import TYPE_CHECKING as _TYPE_CHECKING

__all__ = [
    "Array",
    "AtomicArray",
    "AtomicFloat",
    "AtomicInt",
    "Barrier",
    "BoundedSemaphore",
    "Broadcast",
    "Condition",
    "Error",
    "Event",
    "JoinableQueue",
    "Latest",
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
    "Subscription",
    "UnsupportedError",
    "Value",
    "backend",
    "fence",
    "wait",
    "wait_async",
]

if _TYPE_CHECKING:
    from . import arm as arm
    from . import lab as lab
    from . import mmio as mmio
    from ._classes.broadcast import Broadcast, Latest, Subscription
    from ._classes.values import Array, Value
    from ._classes.waiting import wait, wait_async
else:
    _MODULE_OF = {
        **dict.fromkeys(("Array", "Value"), "values"),
        **dict.fromkeys(("Broadcast", "Latest", "Subscription"), "broadcast"),
        **dict.fromkeys(("wait", "wait_async"), "waiting"),
    }

    def __getattr__(name: str) -> object:
        """Import these at first use, so that `import armsync` does not pay for them."""
        if name in _MODULE_OF:
            module = __import__(f"armsync._classes.{_MODULE_OF[name]}", fromlist=[name])
            globals()[name] = getattr(module, name)
        elif name in ("arm", "lab", "mmio"):
            __import__(f"armsync.{name}")
        else:
            raise AttributeError(f"module 'armsync' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
