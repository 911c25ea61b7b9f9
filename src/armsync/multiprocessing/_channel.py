"""A queue with a descriptor that is readable while there are items. See csrc/python/doorbell.c."""

from __future__ import annotations

from .. import _native
from .._memory import lifetime
from .._memory.format import ELASTIC, HEADER_SIZE, Kind
from .._memory.lifetime import Place
from .._memory.segment import create_anonymous
from .._typing import Any
from ._anonymous import Anonymous, Items

_BELL_SIZE = _native.Doorbell()._measure(())
_QUEUE_SIZE = Items()._measure((ELASTIC,))


@_native.adopt_methods
class Channel(_native.Doorbell, Anonymous):
    """The queue follows the doorbell in one segment. The shape is the queue's."""

    __slots__ = ("queue",)

    queue: Items

    def __init__(self, maxsize: int) -> None:
        lifetime.sweep()
        shape = ELASTIC, maxsize, False
        segment = create_anonymous(Kind.Queue, shape, HEADER_SIZE + _BELL_SIZE + _QUEUE_SIZE)
        self._settle(Place(segment, HEADER_SIZE, _native.Doorbell, shape))

    def _settle(self, place: Place) -> None:
        _native.prepare_pickling()  # Now, and not inside a get() that has an item to lose.
        super()._settle(place)
        self.queue = self._part(Items, _BELL_SIZE, place.shape)
        self._serve(self.queue, f"armsync-{place.segment.header.identity.hex()}")

    @property
    def maxsize(self) -> int:
        return int(self._place.shape[1])

    def put(self, item: object, block: bool = True, timeout: float | None = None) -> None:
        if block is True and timeout is None:
            self.queue.put(item)
        else:
            self.queue.put(item, block, _native.wait_seconds(timeout))
        self._after_put()

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        try:
            if block is True and timeout is None:
                return self.queue.get()
            return self.queue.get(block, _native.wait_seconds(timeout))
        finally:
            self._after_get()
