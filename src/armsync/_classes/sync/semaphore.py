"""Semaphore and BoundedSemaphore."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack

from ... import _native
from ..._base import checks
from ..._shared import _restore
from ..._shared.base import Sizes, Where
from ..._shm.format import Kind
from .lock_base import AsyncLock, Word

_MOST_PERMITS = 2**31 - 1


def starting_permits(value: int, most: int) -> Callable[[Any], object] | None:
    """Checks a semaphore's initial value, and returns what gives a new one its permits."""
    value = checks.integer("value", value)
    if value < 0:
        raise ValueError("semaphore initial value must be >= 0")
    if value > most:
        raise OverflowError(f"semaphore initial value must be at most {most}")

    def fill(new: Any) -> None:  # Not by a subclass's release, which may take no count.
        native = _native.Semaphore if isinstance(new, _native.Semaphore) else _native.SpinSemaphore
        native.release(new, value)

    return fill if value else None


@_native.adopt_methods
class Semaphore(_native.Semaphore, AsyncLock, Word):
    """A count of permits for threads and processes, in place of threading.Semaphore.

    Permits have no owner, so those of a process that dies are not returned. Where that matters, see
    BoundedSemaphore. `value` is ignored when a named semaphore already exists.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.Semaphore

    def __init__(self, value: int = 1, **where: Unpack[Where]) -> None:
        self._open({}, starting_permits(value, _MOST_PERMITS), **where)

    def _state(self) -> str:
        return f"value={self.value}"


class BoundedSemaphore(Semaphore):
    """A Semaphore that raises ValueError rather than pass its initial value.

    With recover=True it knows which process holds each permit. Only that process may release it,
    and a dead one's come back, each with an OwnerDiedWarning. Left out, `value` is 1 and `recover`
    is False, or what an existing named one has.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.BoundedSemaphore

    def __init__(
        self, value: int | None = None, *, recover: bool | None = None, **where: Unpack[Where]
    ) -> None:
        most = _native.MOST_PERMITS if recover else _MOST_PERMITS
        initialize = starting_permits(1 if value is None else value, most)
        stored = None if value is None else checks.integer("value", value) + 1  # 0 is no bound.
        sizes: Sizes = {
            "value": (stored, 2),
            "recover": (None if recover is None else bool(recover), False),
        }
        self._open(sizes, None if recover else initialize, **where)

    @property
    def _recovers(self) -> bool:
        return any(self._shape[1:])

    def __reduce__(self) -> tuple[Any, ...]:
        restore, *rest = super().__reduce__()
        return _restore_recovering if self._recovers else restore, *rest

    @classmethod
    def from_buffer(cls, buf: object, offset: int = 0) -> Any:
        """Not available: the word has no room for the bound."""
        raise TypeError("a BoundedSemaphore cannot live in a buffer; use Semaphore.from_buffer")

    def _spell(self, argument: str, value: int) -> str:
        return super()._spell(argument, value - (argument == "value"))

    def _state(self) -> str:
        return f"value={self.value}/{self._shape[0] - 1}{' recover' * self._recovers}"


def _restore_recovering(*arguments: Any) -> Any:
    """Stored pickles name this function. A release that would misread the object lacks it."""
    return _restore(*arguments)
