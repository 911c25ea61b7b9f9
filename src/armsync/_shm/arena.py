"""Memory for anonymous objects. Small ones share an arena, and so one descriptor.

Nothing counts references between processes. A slot is used again only if no other process can know
of it: it was never pickled, and there was no fork in its lifetime. Other slots stay spent until the
kernel frees the whole arena: when no process has an object there, or has it in `_kept`.

There is no lock here, for a fork could catch one held. Each step that threads may race on is a
single operation on a list, a dict or a count.
"""

from __future__ import annotations

import itertools
import os
import weakref

from .. import _native
from .format import HEADER_SIZE, Kind, Shape
from .lifetime import Place
from .segment import create_anonymous

_SMALLEST_SLOT = 128  # Keeps neighbours off each other's cache lines.
_LARGEST_SLOT = 64 * 1024
_SMALLEST_ARENA = 256 * 1024
_LARGEST_ARENA = 64 * 1024 * 1024
# Arenas double in size after this many, so descriptors grow with the logarithm of the objects.
_ARENAS_PER_DOUBLING = 4


class _Claim(weakref.ref[Place]):
    """Outlives a place, to say which slot it had."""

    __slots__ = ("fork_count", "offset")

    fork_count: int | None  # None once the place has been pickled.
    offset: int

    def is_private(self) -> bool:
        return self.fork_count == _native.fork_count()


class _Arena:
    """Slots of one size. Each of its places keeps it alive."""

    def __init__(self, slot_size: int, size: int) -> None:
        self.segment = create_anonymous(Kind.Arena, (slot_size,), HEADER_SIZE + size)
        self.slot_size = slot_size
        self.fresh = itertools.count(HEADER_SIZE, slot_size)  # A range's iterator needs the GIL.
        self.end = HEADER_SIZE + size
        self.claims: dict[int, _Claim] = {}
        self.dropped: list[_Claim] = []

    def free_slot(self) -> int | None:
        while True:
            try:
                claim = self.dropped.pop()
            except IndexError:
                return offset if (offset := next(self.fresh)) < self.end else None
            del self.claims[claim.offset]
            if claim.is_private():
                end = claim.offset + self.slot_size
                memoryview(self.segment)[claim.offset : end] = bytes(self.slot_size)
                return claim.offset

    def allocate(self, native: type[_native.Handle], shape: Shape) -> Place | None:
        fork_count = _native.fork_count()
        offset = self.free_slot()
        if offset is None:
            return None
        place = _ArenaPlace(self.segment, offset, native, shape)
        place.arena = self
        # A built-in callback runs no Python code, in which a KeyboardInterrupt could be swallowed.
        claim = self.claims[offset] = _Claim(place, self.dropped.append)
        claim.offset, claim.fork_count = offset, fork_count
        place.claim = claim
        return place


class _ArenaPlace(Place):
    __slots__ = ("arena", "claim")

    arena: _Arena
    claim: _Claim

    def mark_exported(self) -> None:
        self.claim.fork_count = None

    def is_private(self) -> bool:
        return self.claim.is_private()


# This process's arenas by slot size, oldest first. A forked child allocates from its own.
_arenas: dict[int, list[weakref.ref[_Arena]]] = {}
os.register_at_fork(after_in_child=_arenas.clear)
# The only arena of a slot size stays even with no object in it, until it is full. Making one costs
# as much as dozens of objects, which a loop would otherwise pay at each turn, or for each child.
_kept: dict[int, _Arena] = {}
os.register_at_fork(after_in_child=_kept.clear)


def allocate(kind: int, native: type[_native.Handle], shape: Shape, size: int) -> Place:
    """A place of `size` zero bytes."""
    if size > _LARGEST_SLOT:
        segment = create_anonymous(kind, shape, HEADER_SIZE + size)
        return Place(segment, HEADER_SIZE, native, shape)

    slot_size = max(_SMALLEST_SLOT, 1 << (size - 1).bit_length())
    references = _arenas.setdefault(slot_size, [])
    while True:
        for reference in references[::-1]:
            arena = reference()
            # An object in an arena whose descriptor the program has closed could not be sent.
            if arena and (place := arena.allocate(native, shape)) and arena.segment.fileno() >= 0:
                return place
        growth = len(references) // _ARENAS_PER_DOUBLING
        newest = _Arena(slot_size, min(_SMALLEST_ARENA << growth, _LARGEST_ARENA))
        if references:
            _kept.pop(slot_size, None)
        else:
            _kept[slot_size] = newest
        references.append(weakref.ref(newest, references.remove))
