"""What Value and Array have in common: a place with a lock and data, and a ctypes object on it."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import types
from collections.abc import Callable, Iterator
from multiprocessing import sharedctypes
from typing import TYPE_CHECKING, Any

from ... import _native
from ..._base.errors import LayoutError
from ..._shared import _restore
from ..._shared.base import HasALock, Shared, Sizes, Where
from ..._shared.naming import Default
from ..._shm import arena, lifetime
from ..._shm.format import HEADER_SIZE, KIND_NAMES, Kind
from ..._shm.lifetime import Place
from ..._shm.segment import Segment, path_of
from ..sync.mutex import RecursiveMutex
from . import layouts, raw
from .layouts import Layout

if TYPE_CHECKING:
    Native = _native._Wrapper
else:
    Native = object

# What to make: the whole type, its items' layout, their number, and what sets its first value.
# Those that are None are left to an existing object.
Request = tuple[Any, Layout | None, int | None, Callable[[Any], object] | None]

_DATA = HEADER_SIZE + _native.DATA_OFFSET
_DIGEST = slice(_DATA - layouts.DIGEST_SIZE, _DATA)  # In a named file, after the lock.


def _member_names(ctype: Any) -> Iterator[str]:
    anonymous = getattr(ctype, "_anonymous_", ())
    for _, name, member, *_ in layouts.fields_of(ctype):
        yield name
        if name in anonymous:
            yield from _member_names(member)


@functools.lru_cache(maxsize=256)
def _class_for(cls: Any, ctype: Any) -> Any:
    """`cls` with the attributes of that type, and the base that the standard library gives it."""
    bases: tuple[type, ...]
    if issubclass(ctype, ctypes.Array):
        if ctype._type_ is not ctypes.c_char:
            return cls
        name, bases, members = "String", (cls, sharedctypes.SynchronizedString), ["value", "raw"]
    elif issubclass(ctype, ctypes.Structure | ctypes.Union):
        name, members = ctype.__name__, list(_member_names(ctype))
        bases = (cls._without_value() or cls,)
    else:
        return cls
    if taken := [each for each in members if each.startswith("_") and hasattr(bases[0], each)]:
        raise TypeError(f"the field {taken[0]!r} of {name} has a name that its wrapper needs")
    namespace = {"__module__": "armsync", "_constructor": cls}
    namespace |= {each: _native.Guarded(each) for each in members}
    return type(f"Synchronized{name}", bases, namespace)


class Wrapper(HasALock, Native):
    """A handle that is first settled in a place, and then given its type and its lock."""

    __slots__ = ()

    _constructor: Any = None  # In a class that _class_for has made, the one that it was made from.
    _standard_name: str

    if TYPE_CHECKING:
        acquire: Any  # The standard stubs would refuse `timeout=`.
    else:
        name = Default(Shared.name.fget)
        __class_getitem__ = classmethod(types.GenericAlias)

    @classmethod
    def open(  # type: ignore[override]
        cls, typecode_or_type: Any, name: str, timeout: float | None = None, **options: Any
    ) -> Any:
        """As every class's open(), after the type."""
        return super().open(name, timeout, typecode_or_type=typecode_or_type, **options)

    @classmethod
    async def open_async(  # type: ignore[override]
        cls, typecode_or_type: Any, name: str, timeout: float | None = None, **options: Any
    ) -> Any:
        """open() for asyncio."""
        return await super().open_async(name, timeout, typecode_or_type=typecode_or_type, **options)

    @classmethod
    def _without_value(cls) -> type[Wrapper] | None:
        return None

    def _create(self, request: Request, lock: Any, lock_type: Any) -> None:
        """An anonymous one, by a shorter way than _open. `lock` is None for one of its own."""
        ctype, item, length, initialize = request
        assert item and length is not None
        lifetime.sweep()
        shape = item.code, item.size, length, lock is not None
        native = _native.Array if self._kind == Kind.Array else _native.Value
        place = arena.allocate(self._kind, native, shape, self._measure(shape))
        self._attach(place.segment, place.offset, shape, place)
        obj = self._dress(ctype, item, lock, lock_type)
        if initialize:
            initialize(obj)

    def _find(self, request: Request, has_lock: bool | None, where: Where) -> tuple[Any, Layout]:
        """Create or attach as every class does. Return the type, and that of its items."""
        ctype, item, length, initialize = request

        def fill(handle: _native.Handle) -> None:
            if item and where.get("name") is not None:
                digest = layouts.digest_of(item.ctype)
                memoryview(handle._place.segment)[_DIGEST][: len(digest)] = digest
            if initialize:
                initialize(data_in(handle._place, ctype))

        def explain(segment: Segment) -> str:
            if not item or segment.shape[0] == item.code:
                return ""
            return layouts.first_difference(item.ctype, bytes(memoryview(segment)[_DIGEST]))

        sizes: Sizes = {
            "typecode_or_type": (item.code if item else None, None),
            "item size": (item.size if item else None, None),
            "size_or_initializer": (length, None),
            "lock": (has_lock, False),
        }
        self._open(sizes, fill, explain, **where)
        code, size, length, _ = self._shape
        item = item or layouts.layout_with(code)
        if item is None or item.size != size:
            self._close()
            raise LayoutError(
                f"{path_of(str(self._link and self._link[0]))} holds {layouts.spell(code)}, "
                f"which has no typecode here; pass its ctypes type"
            )
        is_array = self._kind == Kind.Array
        return ctype or (layouts.array_of(item.ctype, length) if is_array else item.ctype), item

    def _dress(self, ctype: Any, item: Layout, lock: Any, lock_type: Any) -> Any:
        obj = data_in(self._place, ctype)
        if lock is None:  # Its own has the layout of a RecursiveMutex.
            lock = self._part(lock_type or RecursiveMutex, 0, ())
        # A subclass of an array type may have its own idea of an item.
        is_plain = ctype is item.ctype or ctype is layouts.array_of(item.ctype, ctype._length_)
        self._wrap(obj, lock, item.letter * is_plain)
        general: type = type(self)
        if (particular := _class_for(general, ctype)) is not general:
            self.__class__ = particular
        return obj

    def close(self) -> None:
        """Give up this handle, and its lock unless that was passed in.

        What get_obj() returned keeps the memory, and so does any array that is built on that.
        """
        with contextlib.suppress(ValueError):  # It is closed already.
            if not self._shape[3]:
                self._lock._close()
        self._unwrap()
        super().close()

    def _spell(self, argument: str, value: int) -> str:
        return {
            "typecode_or_type": f"the type {layouts.spell(value)}",
            "item size": f"items of {value} bytes",
            "size_or_initializer": f"length {value}",
            "lock": "a lock passed in" if value else "its own lock",
        }[argument]

    def _state(self) -> str:
        """This takes no lock, so that looking never waits and never uses up the news of a death."""
        code, size, length, _ = self._shape
        if self._kind == Kind.Array:
            return f"{layouts.spell(code)} length={length}"
        item = layouts.layout_with(code)
        if item is None or item.size != size or item.letter == "w":  # Not all bytes are a c_wchar.
            return f"{layouts.spell(code)} size={size}"
        return f"{layouts.spell(code)} value={data_in(self._place, item.ctype).value!r}"

    def __repr__(self) -> str:
        label = f"armsync.{KIND_NAMES[self._kind]}{f' {self._link[0]!r}' if self._link else ''}"
        try:
            obj = self._obj
        except ValueError:
            return f"<{label} closed>"
        cls = type(self)
        name = cls._standard_name if cls.__name__ == KIND_NAMES[self._kind] else cls.__name__
        return f"<{name} wrapper for {obj!r}{f' in {label}' if self._link else ''}>"

    def __reduce__(self) -> tuple[Any, ...]:
        ctype = self._obj.__reduce_ex__.__self__.ctype
        layout = layouts.layout_of(ctype)
        layouts.refuse_pointers(layout)
        lock, lock_type = (self._lock, None) if self._shape[3] else (None, type(self._lock))
        _, (cls, *where), state = super().__reduce__()
        arguments = where, layouts.recipe_for(ctype), layout.code, lock, lock_type
        return _restore_wrapper, (cls._constructor or cls, *arguments), state


def data_in(place: Place, ctype: Any) -> Any:
    return raw.view(ctype, place, place.offset + _native.DATA_OFFSET)


def _restore_wrapper(
    cls: Any, where: list[Any], recipe: layouts.Recipe, code: int, lock: Any, lock_type: Any
) -> Any:
    """Stored pickles name this function."""
    self = _restore(cls, *where)
    ctype = layouts.type_from(recipe, code)
    item = layouts.layout_of(ctype._type_ if self._kind == Kind.Array else ctype)
    self._dress(ctype, item, lock, lock_type)
    return self
