"""For the submodules that replace some of a standard one's names.

Type checkers see the standard module in their place. A program's annotations then mean the same
whichever of the two modules they name, and whichever made the object.
"""

import sys
from collections.abc import Callable

from .._late_bases import imported


def replacing(
    standard: str, **ours: str
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """A module's __getattr__ and __dir__. `ours` has the names that each of our modules supplies.

    A child may import the submodule to unpickle one class, so nothing is imported ahead of need.
    """
    standard = f"multiprocessing.{standard}"
    source_of = {name: source for source, names in ours.items() for name in names.split()}

    def __getattr__(name: str) -> object:
        if name in source_of:
            value = getattr(imported(f"{__package__}.{source_of[name]}"), name)
            return vars(sys.modules[f"armsync.{standard}"]).setdefault(name, value)
        if (name.startswith("__") and name != "__all__") or not hasattr(imported(standard), name):
            raise AttributeError(f"module 'armsync.{standard}' has no attribute {name!r}")
        return getattr(imported(standard), name)

    def __dir__() -> list[str]:
        return sorted({*vars(sys.modules[f"armsync.{standard}"]), *imported(standard).__all__})

    return __getattr__, __dir__
