"""Value and Array, and what their arguments mean."""

from __future__ import annotations

import ctypes
import operator
from collections.abc import Iterator, Sized
from multiprocessing import sharedctypes
from typing import (
    TYPE_CHECKING,
    Any,
    Generic,
    Literal,
    Protocol,
    SupportsIndex,
    TypeVar,
    Unpack,
    overload,
)

from ... import _native
from ..._base import checks
from ..._shared.base import Where
from ..._shm import arena, lifetime
from ..._shm.format import LARGEST, Kind
from . import layouts, raw
from .wrappers import Request, Wrapper, _restore_wrapper, data_in

_T = TypeVar("_T")

if TYPE_CHECKING:
    _C = TypeVar("_C", bound=ctypes._CData)
    _S = TypeVar("_S", bound=ctypes.Structure | ctypes.Union)

    class _Lockable(Protocol):
        def acquire(self) -> object: ...
        def release(self) -> object: ...

    _Lock = Literal[True] | _Lockable | None
    _Items = SupportsIndex | Sized | None
    _Synchronized = sharedctypes.Synchronized
    _SynchronizedArray = sharedctypes.SynchronizedArray

    class _String(Wrapper, sharedctypes.SynchronizedString): ...

    class _WithFields(Wrapper, Generic[_S], Any):  # type: ignore[misc]
        """The standard stubs call it a Synchronized[S] in one place and a SynchronizedBase[S] in
        another, and only Any is both. That also lets it have the structure's fields."""

        def get_obj(self) -> _S: ...

else:
    # These are generic only in their stubs.
    _Synchronized = {_T: sharedctypes.Synchronized}
    _SynchronizedArray = {_T: sharedctypes.SynchronizedArray}


@_native.adopt_methods
class _Fields(_native.Value, Wrapper, sharedctypes.SynchronizedBase):  # type: ignore[type-arg]
    """The base of a structure's wrapper, which has no `value` unless that is a field."""

    _kind = Kind.Value


@_native.adopt_methods
class Value(_Fields, _Synchronized[_T]):
    """A ctypes object in shared memory behind a lock, in place of multiprocessing.Value.

    Each read or write of `value`, or of a structure's field, holds the lock; `v.value += 1` needs
    `with v:` around it. The lock is a RecursiveMutex unless one is passed, and so recovers from a
    killed holder. With lock=False the result is the bare ctypes object. The type of an existing
    named object may be left out if it is a simple one, and `args` are then ignored.
    """

    __module__ = "armsync"
    _standard_name = "Synchronized"

    if TYPE_CHECKING:

        @overload
        def __new__(  # type: ignore[misc]
            cls,
            typecode_or_type: type[_C],
            *args: Any,
            lock: Literal[False],
            **where: Unpack[Where],
        ) -> _C: ...
        @overload
        def __new__(
            cls,
            typecode_or_type: type[ctypes._SimpleCData[_T]],
            *args: Any,
            lock: _Lock = True,
            **where: Unpack[Where],
        ) -> Value[_T]: ...
        @overload
        def __new__(
            cls, typecode_or_type: type[_S], *args: Any, lock: _Lock = True, **where: Unpack[Where]
        ) -> _WithFields[_S]: ...
        @overload
        def __new__(
            cls,
            typecode_or_type: str | None = None,
            *args: Any,
            lock: _Lock = True,
            **where: Unpack[Where],
        ) -> Value[Any]: ...
        @overload
        def __new__(
            cls,
            typecode_or_type: str | type[ctypes._CData] | None = None,
            *args: Any,
            lock: bool | _Lock = True,
            **where: Unpack[Where],
        ) -> Any: ...
        def __new__(cls, *args: Any, **keywords: Any) -> Any: ...

    else:
        value = _native.Guarded("value")

        def __new__(cls, typecode_or_type: Any = None, *args: Any, **keywords: Any) -> Any:
            if cls is Value and (keywords.get("lock") is False or _is_array(typecode_or_type)):
                return _open_value(None, typecode_or_type, *args, **keywords)
            return _native.Handle.__new__(cls)

        def __init__(
            self,
            typecode_or_type: Any = None,
            *args: Any,
            lock: Any = True,
            **where: Unpack[Where],
        ) -> None:
            _open_value(self, typecode_or_type, *args, lock=lock, **where)

    @classmethod
    def _without_value(cls) -> type[Wrapper] | None:
        return _Fields if cls is Value else None


@_native.adopt_methods
class Array(_native.Array, Wrapper, _SynchronizedArray[_T]):
    """A ctypes array in shared memory behind a lock, in place of multiprocessing.Array.

    Each read or write of an item or a slice holds the lock, which is as a Value's. For NumPy, use
    np.frombuffer(a.get_obj(), dtype). An existing named object supplies what is left out.
    """

    __module__ = "armsync"
    _kind = Kind.Array
    _standard_name = "SynchronizedArray"

    if TYPE_CHECKING:

        @overload
        def __new__(  # type: ignore[misc]
            cls,
            typecode_or_type: type[_C],
            size_or_initializer: _Items = None,
            *,
            lock: Literal[False],
            **where: Unpack[Where],
        ) -> ctypes.Array[_C]: ...
        @overload
        def __new__(  # type: ignore[misc]
            cls,
            typecode_or_type: type[ctypes.c_char] | Literal["c"],
            size_or_initializer: _Items = None,
            *,
            lock: _Lock = True,
            **where: Unpack[Where],
        ) -> _String: ...
        @overload
        def __new__(
            cls,
            typecode_or_type: type[ctypes._SimpleCData[_T]],
            size_or_initializer: _Items = None,
            *,
            lock: _Lock = True,
            **where: Unpack[Where],
        ) -> Array[_T]: ...
        @overload
        def __new__(
            cls,
            typecode_or_type: str | type[ctypes._CData] | None = None,
            size_or_initializer: _Items = None,
            *,
            lock: _Lock = True,
            **where: Unpack[Where],
        ) -> Array[Any]: ...
        @overload
        def __new__(
            cls,
            typecode_or_type: str | type[ctypes._CData] | None = None,
            size_or_initializer: _Items = None,
            *,
            lock: bool | _Lock = True,
            **where: Unpack[Where],
        ) -> Any: ...
        def __new__(cls, *args: Any, **keywords: Any) -> Any: ...

    else:

        def __new__(cls, *args: Any, **keywords: Any) -> Any:
            if cls is Array and keywords.get("lock") is False:
                return _open_array(None, *args, **keywords)
            return _native.Handle.__new__(cls)

        def __init__(
            self,
            typecode_or_type: Any = None,
            size_or_initializer: Any = None,
            *,
            lock: Any = True,
            **where: Unpack[Where],
        ) -> None:
            _open_array(self, typecode_or_type, size_or_initializer, lock=lock, **where)

    def __iter__(self) -> Iterator[_T]:
        """Read each in turn. For a snapshot, take a slice."""
        return map(self.__getitem__, range(len(self)))


def _restore_value(*arguments: Any) -> Any:
    """Stored pickles name this function, and the next."""
    return _restore_wrapper(Value, *arguments)


def _restore_array(*arguments: Any) -> Any:
    return _restore_wrapper(Array, *arguments)


def _is_array(ctype: Any) -> bool:
    return isinstance(ctype, type) and issubclass(ctype, ctypes.Array)


def _value_request(typecode_or_type: Any, args: tuple[Any, ...]) -> Request:
    layout = layouts.layout_of(typecode_or_type)
    ctype, initialize = layout.ctype, operator.methodcaller("__init__", *args)
    if issubclass(ctype, ctypes.Array):
        return ctype, layouts.layout_of(ctype._type_), ctype._length_, initialize
    return ctype, layout, 1, initialize


def _length_of(size_or_initializer: Any, item_size: int = 1) -> int:
    if hasattr(size_or_initializer, "__len__"):
        return len(size_or_initializer)
    if hasattr(size_or_initializer, "__index__"):
        return checks.in_range("size_or_initializer", size_or_initializer, 0, LARGEST // item_size)
    raise TypeError(
        f"size_or_initializer must be an integer or a sequence, "
        f"not {type(size_or_initializer).__name__}"
    )


def _array_request(typecode_or_type: Any, size_or_initializer: Any) -> Request:
    item = layouts.layout_of(typecode_or_type)
    length = _length_of(size_or_initializer, max(1, item.size))

    def initialize(obj: Any) -> None:
        if not _native.copy_items(obj, size_or_initializer, item.letter):
            obj.__init__(*size_or_initializer)

    has_items = hasattr(size_or_initializer, "__len__")
    return layouts.array_of(item.ctype, length), item, length, initialize if has_items else None


def _lock_passed(lock: Any) -> Any:
    """None if the object is to have its own."""
    if lock in (True, None):
        return None
    if not (hasattr(lock, "acquire") and hasattr(lock, "release")):
        # The standard library's choice of exception.
        raise AttributeError(f"{lock!r} has no method 'acquire' or no method 'release'")
    return lock


def _bare(request: Request) -> Any:
    ctype, _, _, initialize = request
    lifetime.sweep()
    size = ctypes.sizeof(ctype)
    place = arena.allocate(Kind.SharedBuffer, _native.SharedBuffer, (size,), size)
    obj = raw.view(ctype, place, place.offset)
    if initialize:
        initialize(obj)
    return obj


def _anonymous(request: Request, lock: Any, lock_type: Any) -> Any:
    if lock is False:
        return _bare(request)
    cls: Any = Array if issubclass(request[0], ctypes.Array) else Value
    self = _native.Handle.__new__(cls)
    self._create(request, _lock_passed(lock), lock_type)
    return self


def make_value(
    typecode_or_type: Any, args: tuple[Any, ...], lock: Any, lock_type: Any = None
) -> Any:
    """multiprocessing.Value. `lock_type` stands in for RecursiveMutex."""
    return _anonymous(_value_request(typecode_or_type, args), lock, lock_type)


def make_array(
    typecode_or_type: Any, size_or_initializer: Any, lock: Any, lock_type: Any = None
) -> Any:
    """multiprocessing.Array, likewise."""
    return _anonymous(_array_request(typecode_or_type, size_or_initializer), lock, lock_type)


def _open(self: Wrapper, request: Request, lock: Any, where: Where) -> Any:
    """Initialize the wrapper. With lock=False it is only a means to the bare object."""
    ctype, item = request[:2]
    if item:
        layouts.refuse_pointers(item)
    if lock is False:
        if ctype and not where:
            return _bare(request)
        ctype, _ = self._find(request, None, where)
        return data_in(self._place, ctype)
    lock = _lock_passed(lock)
    if ctype and not where:
        self._create(request, lock, None)
    else:
        self._dress(*self._find(request, lock is not None, where), lock, None)
    return self


def _open_value(
    self: Wrapper | None,
    /,
    typecode_or_type: Any = None,
    *args: Any,
    lock: Any = True,
    **where: Unpack[Where],
) -> Any:
    cls: Any = Array if _is_array(typecode_or_type) else Value
    if self is not None and (lock is False or cls is Array):
        raise TypeError("a subclass of Value needs a lock, and a type that is not an array")
    request = (
        (None, None, 1, None)
        if typecode_or_type is None
        else _value_request(typecode_or_type, args)
    )
    return _open(_native.Handle.__new__(cls) if self is None else self, request, lock, where)


def _open_array(
    self: Wrapper | None,
    /,
    typecode_or_type: Any = None,
    size_or_initializer: Any = None,
    *,
    lock: Any = True,
    **where: Unpack[Where],
) -> Any:
    if self is not None and lock is False:
        raise TypeError("a subclass of Array needs a lock")
    request: Request
    if typecode_or_type is not None and size_or_initializer is not None:
        request = _array_request(typecode_or_type, size_or_initializer)
    else:
        item = None if typecode_or_type is None else layouts.layout_of(typecode_or_type)
        length = None if size_or_initializer is None else _length_of(size_or_initializer)
        request = None, item, length, None
    return _open(_native.Handle.__new__(Array) if self is None else self, request, lock, where)
