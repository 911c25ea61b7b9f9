"""How long shared memory stays. A Place is its one owner.

The invariant: while this process has a reference to a Place, the place's bytes are mapped, this
process has its token there, and the bytes are no other object's. Whatever needs the memory has such
a reference, and nothing else keeps it:

- a handle, until it is closed and its last wait, view and `with` block has ended;
- the ledger below, for other processes' sake: while this process holds a lock there that another
  could see, and while a pickle that it made has not been loaded.

With the last reference, the process has no more to do with the place. Its bytes go to a new object
only if no other process can know of it (arena.py). A segment is unmapped with its last place,
unless arena.py keeps it for new ones. The kernel frees it when the last process has unmapped it.

The ledger notices that a pickle has been loaded when this process next creates, pickles or closes
an object. It keeps an argument of a Process only until that Process has ended and been dropped.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable

from .. import _native
from .format import Shape
from .segment import Segment


class Place:
    """A range of a segment, and the object in it."""

    __slots__ = ("__weakref__", "name", "native", "offset", "segment", "shape")

    def __init__(
        self,
        segment: Segment,
        offset: int,
        native: type[_native.Handle],
        shape: Shape,
        name: str | None = None,
    ) -> None:
        self.segment = segment
        self.name = name  # As it was opened. The segment's may be another link to the file.
        self.offset = offset
        self.native = native
        self.shape = shape

    def mark_exported(self) -> None:
        """Called when it is pickled."""

    def is_private(self) -> bool:
        """Whether it is known, without asking the kernel, that no other process has it."""
        return False

    def keep_while_held(self) -> None:
        """Called natively when a handle goes while this process holds its lock.

        Unmapping would look like this process's death, and the lock would be taken from it.
        """
        if self.is_private():
            return
        probe = self.native()
        probe._attach(self.segment, self.offset, self.shape, None)
        keep((self.segment.key, self.offset), lambda: probe._holds() and self._can_be_seen())

    def _can_be_seen(self) -> bool:
        segment = self.segment
        return segment.is_linked() or bool(segment.pickles_out) or not segment.is_alone()


class Piece(Place):
    """An object that lies within another place, and so keeps the whole of that."""

    __slots__ = ("whole",)

    def __init__(
        self, whole: Place, offset: int, native: type[_native.Handle], shape: Shape
    ) -> None:
        super().__init__(whole.segment, offset, native, shape, whole.name)
        self.whole = whole

    def mark_exported(self) -> None:
        self.whole.mark_exported()

    def is_private(self) -> bool:
        return self.whole.is_private()


# Each entry is a test of whether it is still needed, and holds references to what it keeps.
_ledger: dict[Hashable, Callable[[], bool]] = {}
_unswept: list[Hashable] = []  # The keys that have yet to have their turn, the oldest last.
_KEPT_PER_SWEEP = 16


def keep(key: Hashable, is_needed: Callable[[], bool]) -> None:
    _ledger[key] = is_needed


def sweep(most_kept: int = _KEPT_PER_SWEEP) -> None:
    """Let go of what is no longer needed. A long ledger is covered over several calls.

    Other threads may sweep and keep meanwhile, and an exception may come between any two steps, so
    an entry leaves the ledger only once its test has failed.
    """
    kept, has_wrapped = 0, False
    while _ledger and kept < most_kept:
        try:
            key = _unswept.pop()
        except IndexError:
            if has_wrapped:
                return
            has_wrapped = True
            _unswept.extend(reversed(_ledger.copy()))
            continue
        if (is_needed := _ledger.get(key)) is None:
            continue
        if is_needed():
            kept += 1
        elif (newer := _ledger.pop(key, is_needed)) is not is_needed:
            _ledger.setdefault(key, newer)


os.register_at_fork(after_in_child=_ledger.clear)  # A child holds no locks and has sent nothing.
