"""For the submodules that replace some of a standard one's names.

Type checkers see the standard module in their place. A program's annotations then mean the same
whichever of the two modules they name, and whichever made the object.
"""

from collections.abc import Callable
from types import ModuleType


def falling_back_on(standard: ModuleType) -> Callable[[str], object]:
    """A module's __getattr__."""

    def __getattr__(name: str) -> object:
        if name.startswith("__") or not hasattr(standard, name):
            raise AttributeError(f"module 'armsync.{standard.__name__}' has no attribute {name!r}")
        return getattr(standard, name)

    return __getattr__
