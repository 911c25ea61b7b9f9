"""The base of every public class: the three ways for an object to live, and closing."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Coroutine
from typing import TYPE_CHECKING, Any, ClassVar, Self, SupportsIndex, Unpack

from .. import _native
from .._base import checks
from .._base.annotations import Buffer
from .._base.around_a_lock import OfTheLock
from .._base.errors import LayoutError
from .._shm import arena, lifetime
from .._shm.format import HEADER_SIZE, Shape
from .._shm.lifetime import Piece, Place
from .._shm.segment import ATTACH, EITHER, REPLACE, Segment, check_name, open_named, path_of, unlink
from . import Placed, awaiting
from .naming import Named, WhereOrReplace, how_to_open, trust_of
from .naming import Where as Where

# For each number of a shape: the argument that sets it, the value given or None, and its default.
Sizes = dict[str, tuple[int | None, int | None]]


def _with_defaults(sizes: Sizes) -> Shape:
    shape = []
    for argument, (given, default) in sizes.items():
        value = default if given is None else given
        if value is None:
            raise TypeError(f"{argument} is needed to create the object")
        shape.append(value)
    return tuple(shape)


class Shared(Placed, Named):
    """A handle on an object in shared memory."""

    __slots__ = ()

    _kind: ClassVar[int]
    _can_be_replaced: ClassVar[bool] = False

    @classmethod
    def open(
        cls,
        name: str,
        timeout: float | None = None,
        *,
        owner: int | None = None,
        group: int | str | None = None,
        **options: Any,
    ) -> Self:
        """Wait until the name holds an object, and attach with its settings. It never creates.

        One that is shut down, with nothing left to get, counts as absent. TimeoutError if none
        comes in time. Any other keywords, such as on_owner_died, go to the constructor.
        """
        make = functools.partial(cls, **options)
        found: Self = awaiting.open_in_time(make, name, timeout, owner, group)
        return found

    @classmethod
    async def open_async(
        cls,
        name: str,
        timeout: float | None = None,
        *,
        owner: int | None = None,
        group: int | str | None = None,
        **options: Any,
    ) -> Self:
        """open() for asyncio."""
        make = functools.partial(cls, **options)
        found: Self = await awaiting.open_in_time_async(make, name, timeout, owner, group)
        return found

    def _open(
        self,
        sizes: Sizes,
        initialize: Callable[[Any], object] | None = None,
        explain: Callable[[Segment], str] | None = None,
        /,
        **where: Unpack[WhereOrReplace],
    ) -> None:
        """Create or attach. `initialize` gets a handle on a new object before anyone else can, and
        `explain` may have better words for how an existing one differs."""
        known = WhereOrReplace if self._can_be_replaced else Where
        if unknown := where.keys() - known.__annotations__:
            raise TypeError(
                f"{type(self).__name__}() got an unexpected keyword argument {min(unknown)!r}"
            )
        name, how, has_group = where.get("name"), how_to_open(where), where.get("group") is not None
        mode = checks.in_range("mode", where.get("mode", 0o660 if has_group else 0o600), 0, 0o777)
        lifetime.sweep()
        if name is not None:
            name = check_name(name)
            segment = self._open_named(name, how, mode, trust_of(where), sizes, initialize)
            if difference := self._difference(segment, sizes):
                difference = (explain and explain(segment)) or difference
                del segment  # The traceback must not keep it in use.
                raise LayoutError(
                    f"{path_of(name)} was created with {difference}; give the same, "
                    f"{'pass replace=True, ' * self._can_be_replaced}"
                    f"or stop its users and run `armsync rm {name}`"
                )
            segment.token()  # A forked child may have inherited the mapping, and be no peer yet.
            shape = segment.shape[: len(sizes)]
            self._settle(Place(segment, HEADER_SIZE, self._native_type, shape, name))
        elif where.get("owner") is not None or has_group or how in (ATTACH, REPLACE):
            raise ValueError(
                "create=False and owner= are for attaching by name, as group= and replace= are; "
                "pass name= too"
            )
        else:
            shape = _with_defaults(sizes)
            self._settle(arena.allocate(self._kind, self._native_type, shape, self._measure(shape)))
            if initialize:
                initialize(self)

    def _open_named(
        self,
        name: str,
        how: int,
        mode: int,
        trust: tuple[int, int],
        sizes: Sizes,
        initialize: Callable[[Any], object] | None,
    ) -> Segment:
        def fill(segment: Segment) -> None:
            if initialize:
                place = Place(segment, HEADER_SIZE, self._native_type, segment.shape)
                handle = place.native()
                handle._attach(segment, HEADER_SIZE, place.shape, place)
                initialize(handle)

        if how != ATTACH:
            try:
                shape = _with_defaults(sizes)
            except TypeError:  # An object that exists has the sizes that are missing.
                if how != EITHER or not os.path.lexists(path_of(name)):
                    raise
            else:
                given = sum((size[0] is not None) << bit for bit, size in enumerate(sizes.values()))
                return open_named(name, trust, self._kind, how, mode, shape, given, fill)
        return open_named(name, trust, self._kind)

    def _difference(self, segment: Segment, sizes: Sizes) -> str:
        """The first size that the object has and the caller does not want."""
        for index, (argument, (given, _)) in enumerate(sizes.items()):
            if given is not None and not segment.agrees(index, given):
                stored = segment.shape[index]
                return f"{self._spell(argument, stored)}, not {self._spell(argument, given)}"
        return ""

    def _spell(self, argument: str, value: int) -> str:
        """A number of the shape as the caller would write it."""
        return f"{argument}={bool(value) if argument in ('raw', 'recover', 'signed') else value}"

    def _settle(self, place: Place) -> None:
        self._attach(place.segment, place.offset, place.shape, place)
        segment = place.segment
        # The name of a SharedBuffer, say, is not that of a lock inside it.
        if place.name is not None and segment.kind == self._kind:
            self._link = place.name, segment.key

    @classmethod
    def _in_buffer(cls, buf: Buffer, offset: SupportsIndex, shape: Shape = ()) -> Self:
        self = cls.__new__(cls)
        offset = checks.integer("offset", offset)
        self._attach(buf, offset, shape, shape)
        if found := _native.find_shared_buffer(buf):
            whole, start = found
            self._close()
            self = cls.__new__(cls)
            self._settle(Piece(whole, start + offset, cls._native_type, shape))
        return self

    @property
    def _shape(self) -> Shape:
        place = self._place
        return place.shape if isinstance(place, Place) else place

    @property
    def name(self) -> str | None:
        """The name that other processes attach by, or None."""
        return self._link[0] if self._link else None

    def close(self) -> None:
        """Give up this handle. The object stays for other handles, and a held lock stays held."""
        self._close()
        lifetime.sweep()

    def unlink(self) -> None:
        """Remove the name. Open handles keep working. This may follow close()."""
        if not self._link:
            raise ValueError(f"this {type(self).__name__} has no name to unlink")
        unlink(*self._link)

    def _state(self) -> str:
        """What repr and the command line say of the object."""
        raise NotImplementedError

    def __repr__(self) -> str:
        state = "closed"
        with contextlib.suppress(ValueError):
            state = self._state()
        name = f" {self._link[0]!r}" if self._link else ""
        return f"<{type(self).__module__}.{type(self).__qualname__}{name} {state}>"

    def __getstate__(self) -> Any:
        """A subclass's attributes and slots, always as a pair."""
        state = super().__getstate__()
        return state if isinstance(state, tuple) else (state, {})


class HasALock(Shared):
    """An object that is acquired and released by way of its `_lock`."""

    __slots__ = ()

    if TYPE_CHECKING:

        def acquire_async(
            self, blocking: bool = True, timeout: float | None = None
        ) -> Coroutine[Any, Any, bool]: ...
        async def __aenter__(self) -> bool: ...
        async def __aexit__(self, *exception: object) -> None: ...

    else:
        acquire = OfTheLock("acquire")
        release = OfTheLock("release")
        __enter__ = OfTheLock("__enter__")
        __exit__ = OfTheLock("__exit__")
        acquire_async = OfTheLock("acquire_async")
        __aenter__ = OfTheLock("__aenter__")
        __aexit__ = OfTheLock("__aexit__")
