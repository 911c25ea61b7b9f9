"""The objects in a queue's item that plain pickling would get wrong. See csrc/python/pickler.h.

Neither multiprocessing nor NumPy is imported for an item that does not need it.
"""

import copyreg
import functools
import os
import pickle
import types
import weakref
from collections.abc import Callable

from .. import _native, _stdlib
from .._typing import Any
from . import lifetime, receipts

_PROTOCOL = 5
_PLAIN, _ARRAY, _SPECIAL = range(3)

_SOCKET = "socket", "socket"
_DUPLICATE = "multiprocessing.resource_sharer", "DupFd"

# ForkingPickler's reducers for these date from when pickle had none. One drops attributes.
_NEED_NO_REDUCER = (
    functools.partial,
    types.MethodType,
    types.MethodDescriptorType,
    types.WrapperDescriptorType,
)

STAND_IN = pickle.PickleBuffer(bytearray())

_Reducers = dict[type, Callable[[Any], Any]]


class Pickler(pickle.Pickler):
    __slots__ = ("reducer_override",)

    def __init__(self, recorder: Any) -> None:
        super().__init__(recorder, _PROTOCOL, buffer_callback=recorder.record_buffer)
        self.reducer_override = recorder.reducer_override  # type: ignore[method-assign]


def _full_name(cls: type) -> tuple[str | None, str]:
    return getattr(cls, "__module__", None), cls.__qualname__


def treatment_of(cls: type) -> int:
    """For a class that has no reducer at the moment."""
    name = _full_name(cls)
    if name == ("numpy", "ndarray"):  # A subclass's data goes inside the pickle.
        return _ARRAY
    return _SPECIAL if name in (_SOCKET, _DUPLICATE) or issubclass(cls, _native.Handle) else _PLAIN


def forking_reducers() -> tuple[_Reducers, dict[object, None]] | None:
    """ForkingPickler's live table, and the reducers in it to ignore. None during its import."""
    table = _stdlib.forking_table()
    if table is None:
        return None
    found = (table.get(cls) for cls in _NEED_NO_REDUCER)
    return table, dict.fromkeys(
        each for each in found if _module_of(each) == "multiprocessing.reduction"
    )


def _module_of(reducer: object) -> str | None:
    return getattr(reducer, "__module__", None)


def _is_private_tensor(obj: Any) -> bool:
    """PyTorch's reducer would move it to shared memory. It would then change when the sender used
    it again, and could not be loaded once the sender had gone."""
    is_shared = getattr(obj, "_is_shared", None) or getattr(obj, "is_shared", None)
    try:
        return is_shared is not None and not is_shared()
    except RuntimeError:  # A sparse tensor has no storage of its own. Its parts are asked in turn.
        return True


def _reducer_for(obj: object) -> Callable[[Any], Any] | None:
    if _full_name(type(obj)) == _SOCKET:
        __import__("multiprocessing.reduction")
    reducer = (_stdlib.forking_table() or {}).get(type(obj))
    if _module_of(reducer) == "torch.multiprocessing.reductions" and _is_private_tensor(obj):
        reducer = None
    return reducer or copyreg.dispatch_table.get(type(obj))


def _close_duplicate(duplicate: "weakref.ref[Any]", key: int) -> None:
    """One that is still referred to was not made for this pickle alone, and may be sent again."""
    if duplicate() is None:
        _stdlib.close_duplicate(key)


class Takings:
    """What one pickle holds in this process until it is loaded."""

    __slots__ = ("_pid", "_undo")

    def __init__(self) -> None:
        self._pid = os.getpid()
        self._undo: list[Callable[[], object]] = []

    def _note(self, obj: Any) -> None:
        if _full_name(type(obj)) == _DUPLICATE:
            self._undo.append(
                functools.partial(_close_duplicate, weakref.ref(obj), _stdlib.key_of_duplicate(obj))
            )

    def reduce(self, obj: Any) -> Any:
        """A reducer_override."""
        self._note(obj)
        reducer = _reducer_for(obj)
        if reducer is None and not isinstance(obj, _native.Handle):
            return NotImplemented
        call = (reducer, obj) if reducer else (obj.__reduce_ex__, _PROTOCOL)
        reduced = receipts.record(self._undo, *call)
        match reduced:  # The pickler may fail before it comes to these.
            case (_, tuple(arguments), *_):
                for argument in arguments:
                    self._note(argument)
        return reduced

    def give_back(self) -> None:
        if self._pid == os.getpid():  # A forked child's copy of a waiting put has taken nothing.
            while self._undo:
                self._undo.pop()()
            lifetime.sweep()
