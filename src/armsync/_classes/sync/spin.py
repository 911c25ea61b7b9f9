"""The article's spinning mutex and semaphore."""

from __future__ import annotations

from typing import Literal, Self, Unpack

from ... import _native
from ..._base.annotations import Buffer
from ..._shared.base import Sizes, Where
from ..._shm.format import Kind
from .lock_base import AsyncLock, Word
from .semaphore import starting_permits

Wait = Literal["wfe", "wfi", "yield", "spin"]
_WAITS: tuple[Wait, ...] = ("wfe", "wfi", "yield", "spin")  # In the order of enum spin_wait.


def _wait_number(wait: Wait) -> int:
    if wait not in _WAITS:
        raise ValueError(f"wait must be 'wfe', 'wfi', 'yield' or 'spin', not {wait!r}")
    return _WAITS.index(wait)


def _sizes(wait: Wait | None) -> Sizes:
    return {"wait": (None if wait is None else _wait_number(wait), _wait_number("wfe"))}


class _Spinning(AsyncLock, Word):
    __slots__ = ()

    @classmethod
    def from_buffer(cls, buf: Buffer, offset: int = 0, *, wait: Wait = "wfe") -> Self:
        """A handle on one aligned 32-bit word of `buf`. Nothing is written.

        Give every handle the same `wait`: only a "wfe" release sends the event that ends a WFE.
        """
        return cls._in_buffer(buf, offset, (_wait_number(wait),))

    def _spell(self, argument: str, value: int) -> str:
        return f"{argument}={_WAITS[value]!r}"


@_native.adopt_methods
class SpinMutex(_native.SpinMutex, _Spinning):
    """The mutex of "ARM Synchronization Primitives": one word, 0 when free and 1 when held.

    A waiter keeps its core, in the way that `wait` names ("wfe" if left out). Anyone may release
    it, and a dead holder keeps it. Use Mutex unless you are measuring, or sharing the word with C.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.SpinMutex

    def __init__(self, *, wait: Wait | None = None, **where: Unpack[Where]) -> None:
        self._open(_sizes(wait), **where)

    def _state(self) -> str:
        return f"{'locked' if self.locked() else 'unlocked'} {self._spell('wait', self._shape[0])}"


@_native.adopt_methods
class SpinSemaphore(_native.SpinSemaphore, _Spinning):
    """The semaphore of "ARM Synchronization Primitives": one word that is the count.

    It waits as SpinMutex does. Use Semaphore unless you are measuring, or sharing the word with C.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.SpinSemaphore

    def __init__(self, value: int = 1, *, wait: Wait | None = None, **where: Unpack[Where]) -> None:
        self._open(_sizes(wait), starting_permits(value, 2**32 - 1), **where)

    def _state(self) -> str:
        return f"value={self.value} {self._spell('wait', self._shape[0])}"
