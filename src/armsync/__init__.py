"""Locks, atomics and lock-free queues for threads and processes, on hand-written ARM assembly."""

import importlib as _importlib
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._classes.atomics import AtomicArray, AtomicFloat, AtomicInt
from ._classes.barrier import Barrier
from ._classes.broadcast import Broadcast, Latest, Subscription
from ._classes.buffer import SharedBuffer
from ._classes.condition import Condition
from ._classes.event import Event
from ._classes.mutex import Mutex, RecursiveMutex
from ._classes.queues import JoinableQueue, Queue, SpscQueue, Stack
from ._classes.rwlock import RWLock
from ._classes.semaphore import BoundedSemaphore, Semaphore
from ._classes.spin import SpinMutex, SpinSemaphore
from ._classes.waiting import wait, wait_async
from ._errors import Error, LayoutError, OwnerDiedWarning, ShutDown, UnsupportedError
from ._native import backend, fence
from ._order import Order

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
    from ._classes.values.constructors import Array, Value
else:

    def __getattr__(name: str) -> object:
        """These need ctypes or cffi, which a Python may lack and the rest can do without."""
        if name in ("arm", "lab", "mmio"):
            return _importlib.import_module(f"armsync.{name}")
        if name not in ("Array", "Value"):
            raise AttributeError(f"module 'armsync' has no attribute {name!r}")
        values = _importlib.import_module("armsync._classes.values.constructors")
        return globals().setdefault(name, getattr(values, name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
