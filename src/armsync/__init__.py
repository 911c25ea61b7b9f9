"""Locks, atomics and lock-free queues for threads and processes, on hand-written ARM assembly."""

import importlib as _importlib
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._base.errors import (
    Error,
    LayoutError,
    OwnerDiedWarning,
    ServerDied,
    ServiceError,
    ShutDown,
    UnsupportedError,
)
from ._base.order import Order
from ._classes.atomics import AtomicArray, AtomicFloat, AtomicInt
from ._classes.buffer import SharedBuffer
from ._classes.queues.broadcast import Broadcast, Latest, Subscription
from ._classes.queues.queues import JoinableQueue, Queue, SpscQueue, Stack
from ._classes.service import Request, Service
from ._classes.sync.barrier import Barrier
from ._classes.sync.condition import Condition
from ._classes.sync.event import Event
from ._classes.sync.mutex import Mutex, RecursiveMutex
from ._classes.sync.rwlock import RWLock
from ._classes.sync.semaphore import BoundedSemaphore, Semaphore
from ._classes.sync.spin import SpinMutex, SpinSemaphore
from ._classes.waiting import wait, wait_async
from ._native import backend, fence
from ._shared.naming import Peer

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
    "Peer",
    "Queue",
    "RWLock",
    "RecursiveMutex",
    "Request",
    "Semaphore",
    "ServerDied",
    "Service",
    "ServiceError",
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
