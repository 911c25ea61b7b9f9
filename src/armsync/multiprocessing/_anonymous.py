"""Objects that have no name, by a shorter way than the public constructors take."""

from __future__ import annotations

from .. import _native
from .._classes.base import Shared
from .._memory import arena, lifetime
from .._memory.format import Kind, Shape
from .._memory.lifetime import Place
from .._typing import Any, TypeVar

_Object = TypeVar("_Object", bound=Shared)


class Anonymous(_native.Handle):
    """What a lock needs of Shared. The rest would take names that programs are free to use."""

    __slots__ = ()

    _native_type: Any = vars(Shared)["_native_type"]
    __reduce__: Any = Shared.__reduce__

    def _settle(self, place: Place) -> None:
        self._attach(place.segment, place.offset, place.shape, place)

    def __getstate__(self) -> Any:
        return ()

    def __setstate__(self, state: Any) -> None:
        """The handle is attached before this is called."""


def settle_anew(handle: Shared | Anonymous, kind: Kind, shape: Shape = ()) -> None:
    """Give a new handle zeroed memory. The caller has checked the shape."""
    lifetime.sweep()
    handle._settle(arena.allocate(kind, handle._native_type(), shape, handle._measure(shape)))


def create(cls: type[_Object], shape: Shape) -> _Object:
    handle = cls.__new__(cls)
    settle_anew(handle, cls._kind, shape)
    return handle
