"""Pickling ahead of a put: to keep an item as it is now, or to obey a changed ForkingPickler."""

import pickle
import sys
from collections.abc import Callable
from multiprocessing import connection, queues, reduction
from typing import Any

from .. import _native, _stdlib

_STANDARD = _stdlib.FORKING_PICKLER
_DUMPS = _STANDARD.dumps if _STANDARD.dumps.__module__ == reduction.__name__ else None

# Where the recipes for dill and cloudpickle put a class of their own.
_PLACES = [
    (vars(queues), "_ForkingPickler"),
    (vars(connection), "_ForkingPickler"),
    (vars(reduction), "ForkingPickler"),
]


def look_also_in(module: str) -> None:
    """For our own `queues`, which is the one that such a recipe may find."""
    _PLACES.insert(0, (vars(sys.modules[module]), "_ForkingPickler"))


def _changed_pickler() -> Any:
    """None while pickling is the standard library's, which the queues then do by themselves."""
    for namespace, name in _PLACES:
        if (cls := namespace.get(name, _STANDARD)) is not _STANDARD and hasattr(cls, "dumps"):
            return cls
    is_changed = (
        _STANDARD.dumps != _DUMPS
        or _STANDARD.loads is not pickle.loads
        or hasattr(_STANDARD, "reducer_override")
    )
    return _STANDARD if is_changed else None


def loads(data: bytes) -> Any:
    return (_changed_pickler() or pickle).loads(data)


class Frozen:
    """An item that has been pickled. It arrives as the item."""

    __slots__ = ("data", "load")

    def __init__(self, load: Callable[[bytes], Any], data: bytes) -> None:
        self.load, self.data = load, data

    def __reduce__(self) -> Any:
        return self.load, (self.data,)


def sendable(item: object) -> object:
    """What to put, for the item to arrive as it would through the standard library."""
    pickler = _changed_pickler()
    if pickler is None or type(item) is Frozen:
        return item
    return Frozen(loads, bytes(pickler.dumps(item)))


def freeze(item: object) -> Frozen:
    item = sendable(item)
    return item if type(item) is Frozen else Frozen(*_native.freeze(item))
