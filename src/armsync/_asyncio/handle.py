"""The base of every handle that has a call to await."""

from .. import _native
from .station import running_station
from .tasks import running_task


class Awaited(_native.Handle):
    """What a native call asks of its handle when it is awaited."""

    __slots__ = ()

    _station = staticmethod(running_station)
    _running_task = staticmethod(running_task)
