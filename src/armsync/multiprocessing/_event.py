"""Event: the standard class, around a native flag."""

from __future__ import annotations

from multiprocessing import synchronize as standard

from .. import _native
from .._shm.format import Kind
from ._anonymous import Anonymous


@_native.adopt_methods
class Flag(_native.Event, Anonymous):
    __slots__ = ()


class Event(standard.Event):
    """A flag. It has no lock, so a process that is killed inside a call holds nobody up."""

    def __init__(self, *, ctx: object = None) -> None:
        self._armsync = Flag._anew(Kind.Event)

    def is_set(self) -> bool:
        return self._armsync.is_set()

    def set(self) -> None:
        self._armsync.set()

    def clear(self) -> None:
        self._armsync.clear()

    def wait(self, timeout: float | None = None) -> bool:
        return self._armsync.wait(_native.wait_seconds(timeout))
