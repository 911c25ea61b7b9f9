"""Barrier."""

from collections.abc import Callable
from typing import Unpack

from ... import _native
from ..._asyncio.handle import Awaited
from ..._base import checks
from ..._shared.base import Shared, Where
from ..._shm.format import Kind


@_native.adopt_methods
class Barrier(_native.Barrier, Awaited, Shared):
    """A meeting point for `parties` threads or processes, in place of threading.Barrier.

    A party that is killed while it waits still counts as having arrived; one that is interrupted or
    cancelled does not. One that is killed in the action breaks the barrier. `action` and `timeout`
    belong to the handle and to its pickle.

    The parties that complete a round each get a different index, even if another was interrupted.
    The action may call abort() or reset(), and either breaks the round that it is ending.
    """

    __slots__ = ("_action", "_parties", "_timeout")  # Pickles of the first release set `_parties`.
    __module__ = "armsync"
    _kind = Kind.Barrier

    def __init__(
        self,
        parties: int | None = None,
        action: Callable[[], object] | None = None,
        timeout: float | None = None,
        **where: Unpack[Where],
    ) -> None:
        if parties is not None:
            parties = checks.in_range("parties", parties, 1, 2**31 - 1)
        self._action, self._timeout = action or None, timeout
        self._open({"parties": (parties, None)}, **where)

    async def wait_async(self, timeout: float | None = None) -> int:
        """wait() for asyncio. A party that is cancelled no longer counts as having arrived."""
        return await self._wait_async(timeout)

    @property
    def parties(self) -> int:
        """How many must arrive."""
        return self._shape[0]

    def _state(self) -> str:
        return "broken" if self.broken else f"waiting={self.n_waiting}/{self.parties}"
