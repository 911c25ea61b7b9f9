"""The private names of multiprocessing's pickling that armsync reads."""

import sys
from collections.abc import Callable
from multiprocessing import context, reduction
from typing import Any

# ForkingPickler's own reducers. A program may have put another class under that name.
FORKING_TABLE: dict[type, Callable[[Any], Any]] = vars(reduction)[
    "register"
].__self__._extra_reducers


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
