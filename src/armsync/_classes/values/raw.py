"""Bare ctypes objects in shared memory, which pickle by reference.

They have exactly the type that was asked for, so it is each instance that knows how to be pickled.
"""

from __future__ import annotations

import functools
import sys

from ... import _late_bases, _native, _stdlib
from ..._memory.lifetime import Piece, Place
from ..._shared import Placed
from ..._typing import Any
from . import layouts
from .layouts import ctypes


class RawValue(_native.SharedBuffer, Placed):
    """The memory of one, in a pickle. To load a SharedBuffer, a child would import every class."""

    __slots__ = ()


class _Reducer:
    """Stands in for an object's __reduce_ex__. Referring to the object would make a cycle."""

    __slots__ = ("ctype", "offset", "place")

    def __init__(self, ctype: Any, place: Place, offset: int) -> None:
        self.ctype, self.place, self.offset = ctype, place, offset

    def __call__(self, protocol: int = 0) -> tuple[Any, ...]:
        layout, memory = layouts.layout_of(self.ctype), RawValue()
        memory._settle(Piece(self.place, self.offset, _native.SharedBuffer, (layout.size,)))
        # copy.copy is the usual way to take a snapshot, and a type can be given no __copy__ here.
        if sys._getframe(1).f_globals.get("__name__") == "copy":
            return self.ctype.from_buffer_copy, (bytes(memory),)
        layouts.refuse_pointers(layout)
        return _restore_raw, (memory, layouts.recipe_for(self.ctype), layout.code)


@functools.cache
def _with_attributes(ctype: Any) -> Any:
    return type(ctype)(ctype.__name__, (ctype,), {})


def view(ctype: Any, place: Place, offset: int) -> Any:
    """The object at that offset of the place's segment. It keeps the place."""
    memory = _native.SharedBuffer()
    memory._attach(place.segment, offset, (ctypes.sizeof(ctype),), place)
    obj = (ctype if ctype.__dictoffset__ else _with_attributes(ctype)).from_buffer(memory)
    obj.__dict__["__reduce_ex__"] = _Reducer(ctype, place, offset)
    return obj


def _restore_raw(memory: Placed, recipe: layouts.Recipe, code: int) -> Any:
    """Stored pickles name this function."""
    return view(layouts.type_from(recipe, code), memory._place, memory._place.offset)


_late_bases.when_imported(
    "multiprocessing.sharedctypes", functools.partial(_stdlib.spare_from_ctypes_reducer, _Reducer)
)
