"""Broadcast, its subscriptions, and Latest."""

from __future__ import annotations

import contextlib
import queue
import time
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack

from ... import _native
from ..._asyncio.polling import is_native
from ..._base import checks
from ..._base.annotations import Item, OfItems
from ..._shared.base import Shared, Where
from ..._shared.naming import Named, WhereOrReplace
from ..._shm import lifetime
from ..._shm.format import Kind
from ..._shm.lifetime import Place
from .ends import Draining, Getting, Putting, poll_as_queue, unless_default

_OVERFLOWS = ("drop", "block")
_LARGEST_MAXSIZE = 2**31 - 1


@_native.adopt_methods
class Subscription(Draining[Item], Named, _native.Subscription):
    """One reader's place in a Broadcast, from which it gets every item as from a queue of its own.

    It can be handed to another process, by a fork or a pickle. The copy takes it over at its first
    get. Closing it, dropping it or leaving its `with` block ends it.
    """

    __slots__ = ()
    __module__ = "armsync"

    def __init__(self) -> None:
        raise TypeError("a Subscription comes from subscribe(), on a Broadcast or a Latest")

    def close(self) -> None:
        """End the subscription. Items that are on loan stay so."""
        self._close()
        lifetime.sweep()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = "closed"
        with contextlib.suppress(ValueError):
            state = f"qsize={self.qsize()} missed={self.missed}"
        return f"<armsync.Subscription {state}>"

    def __reduce__(self) -> tuple[Any, ...]:
        cls = Latest if self._place.native is _native.Latest else Broadcast
        source = cls.__new__(cls)
        source._settle(self._place)
        return source._resume, self._bookmark()


class _Source(Shared, OfItems[Item]):
    __slots__ = ()

    def _subscription(self) -> Subscription[Item]:
        """One that has yet to be started."""
        raise NotImplementedError

    def _subscribe(self, history: int, newest: int | None) -> Subscription[Item]:
        history = checks.integer("history", history)
        if history < 0:
            raise ValueError(f"history must be 0 or more, not {history}")
        subscription = self._subscription()
        if newest:
            subscription._keep_newest(newest)
        subscription._subscribe(min(history, _LARGEST_MAXSIZE))
        return subscription

    def _resume(self, *bookmark: int) -> Subscription[Item]:
        """Stored pickles name this method. A fifth number is a subscriber's own maxsize."""
        subscription = self._subscription()
        if bookmark[4:]:
            subscription._keep_newest(bookmark[4])
        subscription._resume(*bookmark[:4])
        return subscription


@_native.adopt_methods
class Broadcast(Putting[Item], _Source[Item], _native.Broadcast):
    """Items from any number of writers, each stored once and read by all subscribers, in order.

    With overflow="drop" a writer never waits, and a subscriber that is more than `maxsize` behind
    loses the oldest. With "block" a writer waits for the slowest live subscriber. Left out, the
    arguments are 16, "drop" and False, or what an existing named one has.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.Broadcast

    def __init__(
        self,
        maxsize: int | None = None,
        *,
        overflow: Literal["drop", "block"] | None = None,
        raw: bool | None = None,
        **where: Unpack[WhereOrReplace],
    ) -> None:
        if maxsize is not None:
            maxsize = checks.in_range("maxsize", maxsize, 1, _LARGEST_MAXSIZE)
        if overflow is not None and overflow not in _OVERFLOWS:
            raise ValueError(f'overflow must be "drop" or "block", not {overflow!r}')
        self._open(
            {
                "maxsize": (maxsize, 16),
                "overflow": (None if overflow is None else _OVERFLOWS.index(overflow), 0),
                "raw": (None if raw is None else bool(raw), False),
            },
            **where,
        )

    def _settle(self, place: Place) -> None:
        super()._settle(place)
        if type(self) is not Broadcast:
            self._mark_subclassed()

    def _subscription(self) -> Subscription[Item]:
        return self._part(Subscription, 0, self._shape)

    def subscribe(self, *, history: int = 0, maxsize: int | None = None) -> Subscription[Item]:
        """Start to receive what is put from now on, after up to `history` earlier items.

        With a `maxsize`, this subscriber keeps only that many of the newest items, counts the rest
        as missed, and never holds up a writer.
        """
        if maxsize is not None:
            maxsize = checks.in_range("maxsize", maxsize, 1, self.maxsize)
        return self._subscribe(history, maxsize)

    @property
    def maxsize(self) -> int:
        """How many items a subscriber may be behind."""
        return self._shape[0]

    @property
    def overflow(self) -> str:
        """Whether a subscriber that is too far behind has items dropped, or blocks the writers."""
        return _OVERFLOWS[self._shape[1]]

    @property
    def raw(self) -> bool:
        """Whether it carries buffers as they are and never unpickles."""
        return bool(self._shape[2])

    def _spell(self, argument: str, value: int) -> str:
        if argument == "overflow":
            return f"overflow={_OVERFLOWS[value]!r}"
        return super()._spell(argument, value)

    def _state(self) -> str:
        raw = " raw" if self.raw else ""
        return f"subscribers={self.subscribers} maxsize={self.maxsize} {self.overflow}{raw}"


@_native.adopt_methods
class Latest(_Source[Item], Getting[Item], _native.Latest):
    """The newest item that any writer has set. Reading leaves it there, and holds no writer up.

    Each set() raises the version by one. A reader that follows the changes calls wait() with the
    last version that it saw, and skips those that it was too slow for.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.Latest

    if TYPE_CHECKING:

        def set(self, item: Item) -> int: ...
        def get(
            self,
            block: bool = True,
            timeout: float | None = None,
            *,
            copy: bool = True,
            max_age: float | None = None,
        ) -> Item: ...
        def wait(
            self, version: int, timeout: float | None = None, *, copy: bool = True
        ) -> tuple[int, Item]: ...

    def __init__(self, *, raw: bool | None = None, **where: Unpack[Where]) -> None:
        self._open({"raw": (None if raw is None else bool(raw), False)}, **where)

    def _settle(self, place: Place) -> None:
        super()._settle(place)
        if type(self) is not Latest:
            self._mark_subclassed()

    def _subscription(self) -> Subscription[Item]:
        return self._part(Subscription, 0, (1, 0, self.raw))

    def subscribe(self, *, history: int = 0) -> Subscription[Item]:
        """Follow the changes from now on. With history=1, the present item comes first."""
        return self._subscribe(history, 1)

    async def get_async(
        self,
        block: bool = True,
        timeout: float | None = None,
        *,
        copy: bool = True,
        max_age: float | None = None,
    ) -> Item:
        """get() for asyncio."""
        if max_age is None:
            return await super().get_async(block, timeout, copy=copy)
        if is_native(type(self).get):
            return await self._get_async(block, timeout, copy, max_age)
        how, oldest = unless_default(copy), time.monotonic() - max_age
        return await poll_as_queue(
            lambda: self.get(False, max_age=time.monotonic() - oldest, **how),
            queue.Empty,
            block,
            timeout,
        )

    async def wait_async(
        self, version: int, timeout: float | None = None, *, copy: bool = True
    ) -> tuple[int, Item]:
        """wait() for asyncio."""
        if is_native(type(self).wait):
            return await self._wait_async(version, timeout, copy)
        how = unless_default(copy)
        return await poll_as_queue(lambda: self.wait(version, 0, **how), queue.Empty, True, timeout)

    @property
    def raw(self) -> bool:
        """Whether it carries buffers as they are and never unpickles."""
        return bool(self._shape[0])

    def _state(self) -> str:
        return f"version={self.version}{' raw' if self.raw else ''}"
