"""Telling the sender of a pickle that it has been loaded.

For each pickle, the sender writes a random number into a free word of the segment, and keeps the
segment until that word changes. A loader clears the word if it has the number. So a second load of
the same pickle clears nothing, and takes nothing from another pickle.
"""

import os
import weakref

from .. import _native
from . import lifetime
from .format import Receipt
from .segment import Segment

_WORD = (32, False, 1)  # The shape of an unsigned AtomicInt of 32 bits.
_TRIES = 32
_COUNT_OF_FORMAT_1 = 132


def _word(segment: Segment, offset: int) -> _native.AtomicInt:
    word = _native.AtomicInt()
    word._attach(segment, offset, _WORD, None)
    return word


def _keep(segment: Segment, receipt: Receipt | None) -> None:
    def is_on_its_way() -> bool:
        return receipt is None or _word(segment, receipt[0]).load() == receipt[1]

    if segment.pickles_out is None:
        segment.pickles_out = weakref.WeakSet()
    segment.pickles_out.add(is_on_its_way)
    lifetime.keep((segment.key, receipt), is_on_its_way)


def issue(segment: Segment) -> Receipt | None:
    """Keep the segment until the receipt is signed. With no word free, keep it for good."""
    offsets = segment.header.receipts()
    number = int.from_bytes(os.urandom(4)) | 1
    tried = (offsets[(number // 2 + step) % len(offsets)] for step in range(_TRIES))
    taken = (at for at in tried if _word(segment, at).compare_exchange(0, number)[0])
    receipt = next(((offset, number) for offset in taken), None)
    _keep(segment, receipt)
    return receipt


def sign(segment: Segment, receipt: Receipt) -> None:
    offset, number = receipt
    if offset in segment.header.receipts():
        _word(segment, offset).compare_exchange(number, 0)


def sign_for_first_release(segment: Segment) -> None:
    """Its senders only count their pickles."""
    word = _word(segment, _COUNT_OF_FORMAT_1)
    while (count := word.load()) and not word.compare_exchange(count, count - 1)[0]:
        pass
