"""Objects that have no name. They stand on the native types, and need no public class imported."""

from __future__ import annotations

from .. import _native
from .._memory import arena, lifetime
from .._memory.format import Shape
from .._shared import Placed
from .._typing import Any, Self


class Anonymous(Placed):
    __slots__ = ()

    @classmethod
    def _anew(cls, kind: int, shape: Shape = ()) -> Self:
        self = cls.__new__(cls)
        self._allocate(kind, shape)
        return self

    def _allocate(self, kind: int, shape: Shape = ()) -> None:
        """Give a new handle zeroed memory. The caller has checked the shape."""
        lifetime.sweep()
        self._settle(arena.allocate(kind, self._native_type, shape, self._measure(shape)))

    @staticmethod
    def _station() -> _native.Station:
        """For armsync.wait."""
        from .._awaiting.station import running_station

        return running_station()

    def __getstate__(self) -> Any:
        return ()

    def __setstate__(self, state: Any) -> None:
        """The handle is attached before this is called."""
