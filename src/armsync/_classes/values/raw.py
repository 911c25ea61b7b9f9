"""Bare ctypes objects in shared memory, which pickle by reference.

They have exactly the type that was asked for, so it is each instance that knows how to be pickled.
But once multiprocessing has made a value of its own with that type, ForkingPickler has a reducer
for the whole type, which comes first. That one sends an object's `_wrapper`, so ours have one too.
"""

from __future__ import annotations

import ctypes
import functools
import sys
from typing import Any

from ... import _native
from ..._base import stdlib
from ..._shared import Placed
from ..._shm.lifetime import Piece, Place
from . import layouts


class RawValue(_native.SharedBuffer, Placed):
    """The memory of one."""

    __slots__ = ("ctype",)

    ctype: Any

    def create_memoryview(self) -> memoryview:
        """For the standard library's rebuild_ctype."""
        return self.buf

    def __getstate__(self) -> None:
        return None

    def reduce_as(self, ctype: Any) -> tuple[Any, ...]:
        layout = layouts.layout_of(ctype)
        layouts.refuse_pointers(layout)
        return _restore_raw, (self, layouts.recipe_for(ctype), layout.code)

    def reduce_view(self, protocol: int = 0) -> tuple[Any, ...]:
        """An object's __reduce_ex__. Referring to the object would make a cycle."""
        # copy.copy is the usual way to take a snapshot, and a type can be given no __copy__ here.
        if sys._getframe(1).f_globals.get("__name__") == "copy":
            return self.ctype.from_buffer_copy, (bytes(self),)
        return self.reduce_as(self.ctype)


@functools.cache
def _with_attributes(ctype: Any) -> Any:
    return type(ctype)(ctype.__name__, (ctype,), {})


def view(ctype: Any, place: Place, offset: int) -> Any:
    """The object at that offset of the place's segment. It keeps the place."""
    memory = RawValue()
    memory._settle(Piece(place, offset, _native.SharedBuffer, (ctypes.sizeof(ctype),)))
    memory.ctype = ctype
    obj = (ctype if ctype.__dictoffset__ else _with_attributes(ctype)).from_buffer(memory)
    vars(obj).update(__reduce_ex__=memory.reduce_view, _wrapper=memory)
    if standard := stdlib.FORKING_TABLE.get(ctype):
        stdlib.FORKING_TABLE[ctype] = stdlib.sparing_raw_values(standard)
    return obj


def _restore_raw(memory: Placed, recipe: layouts.Recipe, code: int) -> Any:
    """Stored pickles name this function."""
    return view(layouts.type_from(recipe, code), memory._place, memory._place.offset)
