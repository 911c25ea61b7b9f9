"""Objects that have no name. They stand on the native types, so as to add no public names."""

from __future__ import annotations

from typing import Any, Self

from .._asyncio.handle import Awaited
from .._shared import Placed
from .._shm import arena, lifetime
from .._shm.format import Shape


class Anonymous(Placed, Awaited):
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

    def __getstate__(self) -> Any:
        return ()

    def __setstate__(self, state: Any) -> None:
        """The handle is attached before this is called."""
