"""The base of every handle that has a call to await."""

from .. import _native
from .parking_lot import running_parking_lot
from .tasks import running_task


class Awaited(_native.Handle):
    """What a native call asks of its handle when it is awaited."""

    __slots__ = ()

    _parking_lot = staticmethod(running_parking_lot)
    _running_task = staticmethod(running_task)
