"""Lock and RLock. Each is a native handle and an instance of the standard class."""

from __future__ import annotations

from multiprocessing import synchronize as standard
from typing import TYPE_CHECKING

from .. import _native
from .._shm.format import Kind
from . import _stdlib
from ._anonymous import Anonymous

if TYPE_CHECKING:

    class _NativeLock(_native.Handle): ...

    class _NativeRLock(_native.Handle): ...

else:
    _NativeLock, _NativeRLock = _native._StandardLock, _native._StandardRLock


@_native.adopt_methods
class Lock(_NativeLock, Anonymous, _stdlib.MutexAsSemLock, standard.Lock):
    """A lock that any process may release, and that is recovered if its holder dies."""

    def __init__(self, *, ctx: object = None) -> None:
        self._allocate(Kind.Mutex)


@_native.adopt_methods
class RLock(_NativeRLock, Anonymous, _stdlib.MutexAsSemLock, standard.RLock):
    """A lock that its thread may acquire again, and that is recovered if its holder dies."""

    def __init__(self, *, ctx: object = None) -> None:
        self._allocate(Kind.RecursiveMutex)
