"""The objects in an item that plain pickling would get wrong. See csrc/python/codec/pickler.h."""

import copyreg
import functools
import os
import pickle
import sys
import types
import weakref
from collections.abc import Callable
from typing import Any

from .. import _native
from .._base import stdlib
from . import acks, arrays, lifetime, recipes

_PROTOCOL = 5
_PLAIN, _OF_NUMPY, _SPECIAL = range(3)

_DUPLICATE = "multiprocessing.resource_sharer", "DupFd"

# ForkingPickler's reducers for these date from when pickle had none. One drops attributes.
_NEED_NO_REDUCER = (
    functools.partial,
    types.MethodType,
    types.MethodDescriptorType,
    types.WrapperDescriptorType,
)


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
    if name == ("numpy", "ndarray") or recipes.is_numpy_scalar(cls):  # A subclass is NumPy's job.
        return _OF_NUMPY
    return _SPECIAL if name == _DUPLICATE or issubclass(cls, _native.Handle) else _PLAIN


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
    reducer = stdlib.FORKING_TABLE.get(type(obj))
    if _module_of(reducer) == "torch.multiprocessing.reductions" and _is_private_tensor(obj):
        reducer = None
    return stdlib.sparing_raw_values(reducer) if reducer else copyreg.dispatch_table.get(type(obj))


def _close_duplicate(duplicate: "weakref.ref[Any]", key: int) -> None:
    """One that is still referred to was not made for this pickle alone, and may be sent again."""
    if duplicate() is None:
        stdlib.close_duplicate(key)


class Takings:
    """What one pickle holds in this process until it is loaded."""

    __slots__ = ("_pid", "_undo")

    def __init__(self) -> None:
        self._pid = os.getpid()
        self._undo: list[Callable[[], object]] = []

    def _note(self, obj: Any) -> None:
        if _full_name(type(obj)) == _DUPLICATE:
            self._undo.append(
                functools.partial(_close_duplicate, weakref.ref(obj), stdlib.key_of_duplicate(obj))
            )

    def reduce(self, obj: Any) -> Any:
        """A reducer_override."""
        self._note(obj)
        reducer = _reducer_for(obj)
        if reducer is None and not isinstance(obj, _native.Handle):
            return NotImplemented
        call = (reducer, obj) if reducer else (obj.__reduce_ex__, _PROTOCOL)
        reduced = acks.record(self._undo, *call)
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


def start_pickling() -> None:
    """Give the native pickler this module, and the reducers to use and to ignore."""
    found = map(stdlib.FORKING_TABLE.get, _NEED_NO_REDUCER)
    needless = {each: None for each in found if _module_of(each) == "multiprocessing.reduction"}
    _native.start_pickling(
        sys.modules[__name__],
        recipes,
        arrays.reduce,
        arrays.STAND_IN,
        stdlib.FORKING_TABLE,
        needless,
    )
