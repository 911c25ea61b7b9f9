"""Value and Array. This is imported at first use, since it needs ctypes and multiprocessing."""

from .constructors import Array, Value, make_array, make_value

__all__ = ["Array", "Value", "make_array", "make_value"]
