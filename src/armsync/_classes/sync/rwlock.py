"""RWLock."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any, Self, Unpack

from ... import _native
from ..._shared.base import Shared, Where
from ..._shm.format import Kind
from ..._shm.lifetime import Place
from .lock_base import AsyncLock


class _Side(AsyncLock):
    __slots__ = ()

    def __reduce__(self) -> Any:
        raise TypeError("cannot pickle one side of an RWLock; send the RWLock")


@_native.adopt_methods
class ReadLock(_native.ReadLock, _Side):
    """The shared side of an RWLock."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "<the read side of an armsync.RWLock>"


@_native.adopt_methods
class WriteLock(_native.WriteLock, _Side):
    """The exclusive side of an RWLock."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "<the write side of an armsync.RWLock>"


@_native.adopt_methods
class RWLock(_native.RWLock, Shared):
    """Many readers or one writer, among threads and processes. Neither side is starved.

    A waiting writer holds back new readers, so a reader must not nest a second read inside its
    first. Holds belong to the process, and are recovered as a Mutex's is. After a writer has died,
    `on_owner_died(rwlock)` runs with nobody else inside, even if the caller asked only to read.
    """

    __slots__ = ("_callback", "_read", "_write")
    __module__ = "armsync"
    _kind = Kind.RWLock

    def __init__(
        self, *, on_owner_died: Callable[[Self], object] | None = None, **where: Unpack[Where]
    ) -> None:
        if on_owner_died is not None and not callable(on_owner_died):
            raise TypeError("on_owner_died must be callable or None")
        self._open({}, **where)
        self._on_owner_died = on_owner_died

    def _settle(self, place: Place) -> None:
        super()._settle(place)
        self._read, self._write = self._part(ReadLock, 0, ()), self._part(WriteLock, 0, ())

    def _set_callback(self, callback: Callable[[Self], object] | None) -> None:
        # A side must not refer to the whole, or neither would be freed promptly. If the whole has
        # gone by the time a side recovers, the callback gets a new handle.
        whole, cls, place = weakref.ref(self), type(self), self._place

        def tell(side: object) -> None:
            if (lock := whole()) is None:
                lock = cls.__new__(cls)
                lock._settle(place)
            if callback:
                callback(lock)

        self._callback = callback
        self._read._on_owner_died = self._write._on_owner_died = None if callback is None else tell

    _on_owner_died = property(fset=_set_callback)

    def read(self) -> ReadLock:
        """The shared side: a lock for `with`, `async with`, acquire and release."""
        return self._read

    def write(self) -> WriteLock:
        """The exclusive side: a lock for `with`, `async with`, acquire and release."""
        return self._write

    @property
    def owner_died(self) -> bool:
        """Whether a present hold through this handle took over from a process that died."""
        return self._read._told or self._write._told

    def close(self) -> None:
        """Give up this handle and both its sides. Holds stay held."""
        for side in (self._read, self._write):
            side._close()
            side._on_owner_died = None
        super().close()

    def _state(self) -> str:
        return "writing" if self._writing() else f"readers={self._readers()}"

    def __getstate__(self) -> Any:
        attributes, slots = super().__getstate__()
        del slots["_read"], slots["_write"]
        slots["_on_owner_died"] = slots.pop("_callback", None)
        return attributes, slots
