"""A queue that can pass for a pipe: it has two ends, and a descriptor to select on.

The descriptor is readable while there are items. See csrc/python/queue/readiness.c.
"""

from __future__ import annotations

from multiprocessing.reduction import ForkingPickler
from typing import Any

from .. import _native
from .._shm import lifetime
from .._shm.format import ELASTIC, HEADER_SIZE, Kind
from .._shm.lifetime import Place
from .._shm.segment import create_anonymous
from ._anonymous import Anonymous
from ._pickling import Frozen, loads, sendable

UNBOUNDED = 2**31 - 1  # As a maxsize.


@_native.adopt_methods
class Items(_native.Queue, Anonymous):
    __slots__ = ()

    def close(self) -> None:
        self._close()
        lifetime.sweep()


_READINESS_SIZE = _native.Readiness()._measure(())
_QUEUE_SIZE = Items()._measure((ELASTIC,))


@_native.adopt_methods
class Channel(_native.Readiness, Anonymous):
    """The queue follows the readiness descriptor in one segment. The shape is the queue's."""

    __slots__ = ("queue",)

    queue: Items

    def __init__(self, maxsize: int) -> None:
        lifetime.sweep()
        shape = ELASTIC, maxsize, False
        segment = create_anonymous(Kind.Queue, shape, HEADER_SIZE + _READINESS_SIZE + _QUEUE_SIZE)
        self._settle(Place(segment, HEADER_SIZE, _native.Readiness, shape))

    def _settle(self, place: Place) -> None:
        super()._settle(place)
        self.queue = self._part(Items, _READINESS_SIZE, place.shape)
        identity = place.segment.key[2]
        self._serve(self.queue, f"armsync-{identity[:8].hex()}", identity[8:])

    @property
    def maxsize(self) -> int:
        return int(self._place.shape[1])

    def put(self, item: object, block: bool = True, timeout: float | None = None) -> None:
        self._put(sendable(item), block, None if timeout is None else _native.wait_seconds(timeout))

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        return self._get(block, None if timeout is None else _native.wait_seconds(timeout))

    def reader(self) -> _Reader:
        return _Reader(self, readable=True)

    def writer(self) -> _Writer:
        return _Writer(self, readable=False)


class Closed:
    """Stands in for a channel."""

    def __getattr__(self, name: str) -> Any:
        raise OSError("handle is closed")

    def __reduce__(self) -> Any:
        raise OSError("handle is closed")


class _End:
    """What is used of a Connection. Closing one end leaves the other as it is."""

    def __init__(self, channel: Any, readable: bool) -> None:
        self._channel = channel
        self.readable, self.writable = readable, not readable

    @property
    def closed(self) -> bool:
        return type(self._channel) is Closed

    def close(self) -> None:
        if self.readable and not self.closed:
            self._channel.stop_watching()
        self._channel = Closed()


class _Reader(_End):
    def fileno(self) -> int:
        fd: int = self._channel.fileno()
        return fd

    def poll(self, timeout: float | None = 0.0) -> bool:
        return bool(self._channel.queue._watch(_native.wait_seconds(timeout)))

    def recv(self) -> Any:
        return self._channel.get()

    def recv_bytes(self) -> bytes:
        return bytes(ForkingPickler.dumps(self.recv()))


class _Writer(_End):
    def send(self, obj: object) -> None:
        self._channel.put(obj)

    def send_bytes(self, buf: Any) -> None:
        self.send(Frozen(loads, bytes(buf)))
