"""Locks, atomics and lock-free queues for threads and processes, on hand-written ARM assembly."""

# ruff: noqa: F403, F405

import sys as _sys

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
    from ._classes.values.complete import Array, Value
    from ._classes.waiting import wait, wait_async
    from ._everyday import *
else:
    # The second is what a child imports when it is sent a Value.
    _SELF_CONTAINED = "armsync.multiprocessing", "armsync._classes.values"
    _MODULE_OF = {
        **dict.fromkeys(("Array", "Value"), "values.complete"),
        **dict.fromkeys(("Broadcast", "Latest", "Subscription"), "broadcast"),
        **dict.fromkeys(("wait", "wait_async"), "waiting"),
    }

    def _load_everyday_names() -> None:
        from . import _everyday

        globals().update({name: getattr(_everyday, name) for name in _everyday.__all__})

    def _is_only_a_parent() -> bool:
        """Whether this runs on the way to a part that needs none of the names here."""
        frame = _sys._getframe(1).f_back
        while frame and frame.f_code.co_filename.startswith("<frozen importlib."):
            if str(frame.f_locals.get("name")).startswith(_SELF_CONTAINED):
                return True
            frame = frame.f_back
        return False

    def __getattr__(name: str) -> object:
        """Import these at first use, so that `import armsync` does not pay for them."""
        if name in _MODULE_OF:
            module = __import__(f"armsync._classes.{_MODULE_OF[name]}", fromlist=[name])
            globals()[name] = getattr(module, name)
        elif name in ("arm", "lab", "mmio"):
            __import__(f"armsync.{name}")
        elif name in __all__:
            _load_everyday_names()
        else:
            raise AttributeError(f"module 'armsync' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

    # A program may go on to drop root or to chroot, and could then read no more of the package.
    if not _is_only_a_parent():
        _load_everyday_names()
