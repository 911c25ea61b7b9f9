"""Telling the sender of a pickle that it has been loaded.

For each pickle, the sender writes a random number into a free word of the segment, and keeps the
segment until that word changes. A loader clears the word if it has the number. So a second load of
the same pickle clears nothing, and takes nothing from another pickle.
"""

from __future__ import annotations

import functools
import os
import threading
import weakref
from collections.abc import Callable
from typing import Any

from .. import _native
from .._base import stdlib
from . import lifetime
from .format import Ack
from .segment import Segment

_WORD = (32, False, 1)  # The shape of an unsigned AtomicInt of 32 bits.
_TRIES = 32
_COUNT_OF_FORMAT_1 = 132

_Withdrawals = list[Callable[[], object]]
_Issued = list[tuple[weakref.ref[Segment], Ack | None]]

_recording = threading.local()
# An entry for each pickle that found no word free. Threads could not share a count.
_without_ack: weakref.WeakKeyDictionary[Segment, list[None]] = weakref.WeakKeyDictionary()
_for_children: weakref.WeakKeyDictionary[object, _Issued] = weakref.WeakKeyDictionary()


def _word(segment: Segment, offset: int) -> _native.AtomicInt:
    word = _native.AtomicInt()
    word._attach(segment, offset, _WORD, None)
    return word


def _keep(segment: Segment, ack: Ack | None, word: _native.AtomicInt | None) -> None:
    def is_on_its_way() -> bool:
        if ack is None or word is None:
            return bool(_without_ack[segment])
        return word.load() == ack[1]

    segment.pickles_out.add(weakref.ref(is_on_its_way, segment.pickles_out.discard))
    lifetime.keep((segment.key, ack), is_on_its_way)


def issue(segment: Segment) -> Ack | None:
    """Keep the segment until the acknowledgement is signed. With no word free, keep it for good."""
    offsets = segment.acks()
    number = int.from_bytes(os.urandom(4)) | 1
    ack = word = None
    for step in range(_TRIES):
        offset = offsets[(number // 2 + step) % len(offsets)]
        if (word := _word(segment, offset)).compare_exchange(0, number)[0]:
            ack = offset, number
            break
    else:
        _without_ack.setdefault(segment, []).append(None)
    if (withdrawals := getattr(_recording, "withdrawals", None)) is not None:
        withdrawals.append(functools.partial(_withdraw, segment, ack))
    _withdraw_with_child(segment, ack)
    _keep(segment, ack, word)
    return ack


def _withdraw(segment: Segment, ack: Ack | None) -> None:
    if ack is None:
        del _without_ack[segment][-1:]
    else:
        sign(segment, ack)


def _withdraw_all(pid: int, issued: _Issued) -> None:
    for reference, ack in issued:
        if pid == os.getpid() and (segment := reference()) is not None:
            _withdraw(segment, ack)


def _withdraw_with_child(segment: Segment, ack: Ack | None) -> None:
    """The arguments of a Process will never be loaded once multiprocessing has forgotten it."""
    if (child := stdlib.child_being_started()) is None:
        return
    try:
        issued = _for_children.get(child)
    except TypeError:  # Another library's stand-in for a child, with no weak references.
        return
    if issued is None:
        issued = _for_children[child] = []
        weakref.finalize(child, _withdraw_all, os.getpid(), issued).atexit = False
    issued.append((weakref.ref(segment), ack))


def record(withdrawals: _Withdrawals, reducer: Callable[[Any], Any], argument: object) -> Any:
    """Call a reducer. Each acknowledgement adds the call that withdraws it, if it is not sent."""
    outer = getattr(_recording, "withdrawals", None)
    try:
        _recording.withdrawals = withdrawals
        return reducer(argument)
    finally:
        _recording.withdrawals = outer


def sign(segment: Segment, ack: Ack) -> None:
    offset, number = ack
    if offset in segment.acks():
        _word(segment, offset).compare_exchange(number, 0)


def sign_for_first_release(segment: Segment) -> None:
    """Its senders only count their pickles."""
    word = _word(segment, _COUNT_OF_FORMAT_1)
    while (count := word.load()) and not word.compare_exchange(count, count - 1)[0]:
        pass
