"""The functions of multiprocessing.sharedctypes: armsync's values, with this package's RLock."""

from __future__ import annotations

import ctypes
from multiprocessing import sharedctypes as standard
from typing import Any

from .._classes.values.constructors import make_array, make_value
from ._locks import RLock


def RawValue(typecode_or_type: Any, *args: Any) -> Any:
    """A ctypes object in shared memory."""
    return make_value(typecode_or_type, args, False)


def RawArray(typecode_or_type: Any, size_or_initializer: Any) -> Any:
    """A ctypes array in shared memory."""
    return make_array(typecode_or_type, size_or_initializer, False)


def Value(typecode_or_type: Any, *args: Any, lock: Any = True, ctx: object = None) -> Any:
    """A RawValue behind a lock."""
    return make_value(typecode_or_type, args, lock, RLock)


def Array(
    typecode_or_type: Any, size_or_initializer: Any, *, lock: Any = True, ctx: object = None
) -> Any:
    """A RawArray behind a lock."""
    return make_array(typecode_or_type, size_or_initializer, lock, RLock)


def copy(obj: Any) -> Any:
    """A copy of a ctypes object, in shared memory."""
    new = RawValue(type(obj))
    ctypes.pointer(new)[0] = obj
    return new


def synchronized(obj: Any, lock: Any = None, ctx: Any = None) -> Any:
    """The standard library's wrapper around a ctypes object that exists already."""
    return standard.synchronized(obj, lock or RLock(), ctx)
