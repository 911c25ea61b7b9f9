"""What the lock classes have in common on the Python side."""

from __future__ import annotations

from collections.abc import Awaitable, Coroutine
from typing import TYPE_CHECKING, Any, ClassVar, Self

from .._awaiting.tasks import coroutine
from .base import Awaited, Shared

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


class Word(Shared):
    """An object that is one 32-bit word, and so can live in a caller's buffer."""

    __slots__ = ()

    SIZE: ClassVar[int] = 4
    ALIGN: ClassVar[int] = 4

    @classmethod
    def from_buffer(cls, buf: WriteableBuffer, offset: int = 0) -> Self:
        """A handle on SIZE bytes of `buf`, aligned to ALIGN. Zeros are a valid initial state.

        Nothing is written, and nothing is recovered here if a holder dies.
        """
        return cls._in_buffer(buf, offset)


class AsyncLock(Awaited):
    """The asyncio side of anything with a native acquire and release.

    These prepare their call at once, so that it belongs to the calling task wherever it is run.
    """

    __slots__ = ()

    if TYPE_CHECKING:

        def _acquire_async(self, *arguments: object) -> Awaitable[bool]: ...
        def _enter_async(self, *arguments: object) -> Awaitable[bool]: ...

    def acquire_async(
        self, blocking: bool = True, timeout: float | None = None, *, block: bool = True
    ) -> Coroutine[Any, Any, bool]:
        """acquire() for asyncio. If it is cancelled, it has taken nothing."""
        return coroutine(self._acquire_async(blocking and block, timeout))

    def __aenter__(self) -> Coroutine[Any, Any, bool]:
        return coroutine(self._enter_async())


class Recovering(Shared):
    """A lock whose pickle carries its on_owner_died."""

    __slots__ = ()

    if TYPE_CHECKING:
        _on_owner_died: Any

        def locked(self) -> bool: ...

    def _state(self) -> str:
        return "locked" if self.locked() else "unlocked"

    def __getstate__(self) -> Any:
        attributes, slots = super().__getstate__()
        return attributes, {**slots, "_on_owner_died": self._on_owner_died}
