"""The private names of multiprocessing's pickling that armsync reads."""

import sys
import types
from collections.abc import Callable
from multiprocessing import context, reduction
from typing import Any


def names_in(owner: Any) -> set[str]:
    """What a class defines itself, and the attributes that its methods use."""
    functions = (getattr(each, "__func__", each) for each in vars(owner).values())
    return set(vars(owner)).union(
        *(each.__code__.co_names for each in functions if isinstance(each, types.FunctionType))
    )


def require(owner: Any, names: str) -> None:
    """Fail the import unless a standard module or class has these names."""
    known = set().union(*map(names_in, owner.__mro__)) if isinstance(owner, type) else vars(owner)
    if missing := [name for name in names.split() if name not in known]:
        raise ImportError(
            f"this release of armsync does not support Python {sys.version.split()[0]}, whose "
            f"{owner.__name__} has no {' or '.join(missing)}. Try a later release"
        )


# A program may have put another class under that name.
FORKING_PICKLER: Any = vars(reduction)["register"].__self__
require(FORKING_PICKLER, "_extra_reducers")
FORKING_TABLE: dict[type, Callable[[Any], Any]] = FORKING_PICKLER._extra_reducers


def child_being_started() -> object | None:
    """The Popen whose arguments this thread is pickling, if any."""
    return context.get_spawning_popen()


def key_of_duplicate(duplicate: Any) -> int:
    """For a DupFd, which stands for a descriptor that is kept until its receiver fetches it."""
    return int(duplicate._id[1])


def close_duplicate(key: int) -> None:
    sharer = sys.modules["multiprocessing.resource_sharer"]._resource_sharer
    if entry := sharer._cache.pop(key, None):
        entry[1]()


def sparing_raw_values(reducer: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The reducer for a shared ctypes type would refuse our values except as a child starts."""
    if getattr(reducer, "__module__", None) != "multiprocessing.sharedctypes":
        return reducer

    def reduce(obj: object) -> Any:
        ours = getattr(vars(obj).get("_wrapper"), "reduce_as", None)
        return ours(type(obj)) if ours else reducer(obj)

    return reduce
