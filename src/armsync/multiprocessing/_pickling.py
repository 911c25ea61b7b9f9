"""Pickling ahead of a put: to keep an item as it is now, or to obey a changed ForkingPickler."""

import pickle
from collections.abc import Callable
from multiprocessing import connection, queues, reduction
from typing import Any

from .. import _native
from .._base import stdlib

stdlib.require(queues, "_ForkingPickler")
stdlib.require(connection, "_ForkingPickler")

_STANDARD = stdlib.FORKING_PICKLER
_ITS_OWN = vars(_STANDARD)
_DUMPS = _ITS_OWN["dumps"] if _STANDARD.dumps.__module__ == reduction.__name__ else None

_queues: Any = queues  # The stubs have no private names.
_connection: Any = connection
_our_queues: dict[str, Any] = {}


def look_also_in(namespace: dict[str, Any]) -> None:
    """For our own `queues`, which is the one that a recipe may find."""
    global _our_queues
    _our_queues = namespace


def _pickler() -> Any:
    """Recipes for dill and cloudpickle change the class, or put another in one of its places."""
    places = _queues._ForkingPickler, _connection._ForkingPickler, reduction.ForkingPickler
    for cls in _our_queues.get("_ForkingPickler", _STANDARD), *places:
        if cls is not _STANDARD and hasattr(cls, "dumps"):
            return cls
    return _STANDARD


def loads(data: bytes) -> Any:
    return _pickler().loads(data)


class Frozen:
    """An item that has been pickled. It arrives as the item."""

    __slots__ = ("data", "load")

    def __init__(self, load: Callable[[bytes], Any], data: bytes) -> None:
        self.load, self.data = load, data

    def __reduce__(self) -> Any:
        return self.load, (self.data,)


def sendable(item: object) -> object:
    """What to put, for the item to arrive as it would through the standard library."""
    if (
        _queues._ForkingPickler
        is _connection._ForkingPickler
        is reduction.ForkingPickler
        is _STANDARD
        and "_ForkingPickler" not in _our_queues
        and "reducer_override" not in _ITS_OWN
        and _ITS_OWN["dumps"] is _DUMPS
        and _STANDARD.loads is pickle.loads
    ) or type(item) is Frozen:
        return item
    return Frozen(loads, bytes(_pickler().dumps(item)))


def freeze(item: object) -> Frozen:
    item = sendable(item)
    return item if type(item) is Frozen else Frozen(*_native.freeze(item))
