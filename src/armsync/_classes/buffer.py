"""SharedBuffer."""

from __future__ import annotations

from typing import Unpack

from .. import _native
from .._base import checks
from .._shared.base import Shared, Where
from .._shm.format import LARGEST, Kind


class SharedBuffer(_native.SharedBuffer, Shared):
    """Bytes that processes share, zero at first, in place of SharedMemory.

    A view of `buf`, and any array that is built on one, keeps the memory for as long as it lives,
    even after close(). What from_buffer puts in here can be pickled, and a Mutex recovers.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.SharedBuffer

    def __init__(self, size: int | None = None, **where: Unpack[Where]) -> None:
        size = None if size is None else checks.in_range("size", size, 0, LARGEST)
        self._open({"size": (size, None)}, **where)

    def _state(self) -> str:
        return f"size={len(self)}"
