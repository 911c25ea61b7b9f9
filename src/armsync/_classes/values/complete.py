"""Value and Array, with everything imported that they may come to need."""

import ctypes  # noqa: F401

from .. import mutex  # noqa: F401
from .constructors import Array, Value

__all__ = ["Array", "Value"]
