"""Pickling NumPy's arrays and scalars, for the items that the native encoder leaves to pickle.

NumPy's own pickle copies an array that has gaps, and names modules that NumPy 1.24 lacks. This one
calls the class itself, and lets csrc/python/codec/payload.c copy the data straight to its slot.
"""

import copyreg
import functools
import operator
import pickle
from typing import Any

# A pickle records whether a buffer is read-only, and the copy of an array should not be. So the
# pickler is shown this empty writable buffer, and the array is then sent in its place.
STAND_IN = pickle.PickleBuffer(bytearray())

_SMALLEST_PART = 1024


@functools.cache
def _keeps_order_of_axes(ndarray: Any) -> bool:
    """Whether this NumPy's own pickle does."""
    return not pickle.loads(
        pickle.dumps(ndarray((2, 2, 2), "b").swapaxes(0, 1), 5)
    ).flags.c_contiguous


def _as_stored(array: Any) -> tuple[Any, tuple[Any, ...]]:
    """A view of it whose C order is the stored one, and the arguments that say so."""
    flags = array.flags
    if flags.c_contiguous:
        return array, ()
    if flags.f_contiguous:
        return array.T, (0, None, "F")
    view = array.transpose(sorted(range(array.ndim), key=lambda axis: -array.strides[axis]))
    if view.flags.c_contiguous and _keeps_order_of_axes(array.__class__):
        return view, (0, array.strides)
    return array, ()


def reduce(obj: Any, beside: list[Any]) -> Any:
    """A reducer_override. It appends any array that the stand-in is for."""
    cls = type(obj)
    if cls in copyreg.dispatch_table:
        return NotImplemented
    if cls.__name__ != "ndarray":
        return operator.getitem, (obj.__array__(), ())
    dtype = obj.dtype
    if dtype.hasobject or not dtype.itemsize:
        return cls, ((0,), "b"), obj.__reduce__()[2]
    view, layout = _as_stored(obj)
    if obj.nbytes < _SMALLEST_PART:
        return cls, (obj.shape, dtype, bytearray(view.tobytes()), *layout)
    beside.append(view if dtype.kind in "biufc" else view.view(f"V{dtype.itemsize}"))
    return cls, (obj.shape, dtype, STAND_IN, *layout)
