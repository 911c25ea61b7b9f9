"""A pool's worker, and what passes between it and the pool.

A message is (label, body). A task's body is (style, function, arguments, keywords), and an answer's
is (outcome, value). Tasks are numbered from 1 in the order of the queue, and an answer numbered 0
tells of a failed initializer. A label holds the number in a form that can be found in the first
bytes of a message that cannot be unpickled, or even mapped.
"""

from __future__ import annotations

import contextlib
import itertools
import sys
import traceback  # noqa: F401  A worker may be unable to import it when a task fails.
from collections.abc import Callable, Iterable
from queue import Empty, Full
from typing import Any

from ... import _native
from ..._base.errors import ShutDown
from ..._base.failures import short_repr, summary_of, traceback_of
from ..._shm.format import ELASTIC, Kind
from .._anonymous import Anonymous
from .._channel import Items
from .._pickling import freeze, sendable

CALL, MAP, STARMAP = range(3)  # What a worker is to do with a task.
RETURNED, RAISED, NOT_LOADED, NOT_SENT = range(4)
STARTING, INITIALIZING, SERVING = range(3)  # How far a worker has come.

_MARK = b"\xff\xff\xff\xffpool"
_SECONDS_PER_LOOK = 1  # At whether the pool's process lives.


@_native.adopt_methods
class _Permits(_native.Semaphore, Anonymous):
    __slots__ = ()


class _Integers(_native.AtomicArray, Anonymous):
    __slots__ = ()


@_native.adopt_methods
class _Mutex(_native.Mutex, Anonymous):
    __slots__ = ()


class Lines:
    """What a pool shares with its workers."""

    def __init__(self, slots: int) -> None:
        self.tasks = Items._anew(Kind.Queue, (ELASTIC,))
        self.answers = Items._anew(Kind.Queue, (ELASTIC,))
        # At least a permit for each task. Workers wait here, so that their taking never waits.
        self.ready = _Permits._anew(Kind.Semaphore)
        # For each worker: the number of its latest task, or 0; or while it takes one, a negative
        # number that it has not used before.
        self.hands = _Integers._anew(Kind.AtomicArray, (64, True, slots))
        self.stages = _Integers._anew(Kind.AtomicArray, (64, True, slots))
        self.pool_lives = _Mutex._anew(Kind.Mutex)


def label_for(number: int) -> bytes:
    return _MARK + number.to_bytes(8)


def number_in(encoded: bytes) -> int:
    """The number in a label, or in a pickle that begins with one."""
    start = encoded.index(_MARK) + len(_MARK)
    return int.from_bytes(encoded[start : start + 8])


def unloaded_number(error: BaseException) -> int | None:
    """The number of the message that left the queue with this error, if one did."""
    if retry := getattr(error, "load_item", None):
        return number_in(retry.args[0])
    if beginning := getattr(error, "beginning", None):
        return number_in(beginning)
    return None


def _send(lines: Lines, label: bytes, outcome: int, value: object) -> None:
    message = label, sendable((outcome, value))
    for stream in sys.stdout, sys.stderr:  # The pool may be terminated once it has the answer.
        try:  # noqa: SIM105 (That would cost more than the flush.)
            stream.flush()
        except Exception:
            pass
    while lines.pool_lives.locked():
        try:
            return lines.answers.put(message, True, _SECONDS_PER_LOOK)
        except Full:
            continue
    raise ShutDown


def _send_exception(lines: Lines, label: bytes, error: Exception) -> None:
    """It is pickled apart from its description, which arrives even if it does not."""
    trace = traceback_of(error)
    try:
        frozen = freeze(error)
        _send(lines, label, RAISED, (frozen.load, frozen.data, summary_of(error), trace))
    except Exception as refusal:
        _send(lines, label, NOT_SENT, (short_repr(refusal), short_repr(error), trace))


def _run(lines: Lines, label: bytes, style: int, function: Any, inputs: Any, keywords: Any) -> None:
    try:  # With map(), a StopIteration would pass for the end of the inputs.
        if style == MAP:
            value = [function(each) for each in inputs]
        elif style == CALL:
            value = function(*inputs, **keywords)
        else:
            value = [function(*each) for each in inputs]
    except Exception as error:
        return _send_exception(lines, label, error)
    try:
        _send(lines, label, RETURNED, value)
    except Exception as refusal:
        _send(lines, label, NOT_SENT, (short_repr(refusal), short_repr(value), None))


def _do_one(lines: Lines, slot: int, attempt: int) -> bool:
    """False if there was no task after all."""
    lines.hands[slot] = -attempt
    try:
        label, call = lines.tasks._get_or_drop(False)
    except Exception as error:
        number = unloaded_number(error)
        if number is None and not isinstance(error, Empty):
            lines.stages[slot] = STARTING  # The next worker is likely to fare no better.
            raise
        lines.hands[slot] = number or 0
        if not number:
            return False
        _send(lines, label_for(number), NOT_LOADED, (summary_of(error), traceback_of(error)))
    else:
        lines.hands[slot] = number_in(label)
        _run(lines, label, *call)
    return True


def serve(
    lines: Lines,
    slot: int,
    initializer: Callable[..., object] | None,
    initargs: Iterable[Any],
    most_tasks: int | None,
) -> None:
    """Work until the pool shuts its queues down or dies, or `most_tasks` are done."""
    lines.stages[slot] = INITIALIZING
    try:
        if initializer is not None:
            initializer(*initargs)
    except Exception as error:
        with contextlib.suppress(ShutDown):
            _send(lines, label_for(0), RAISED, summary_of(error))
        raise
    lines.stages[slot] = SERVING
    done, attempts = 0, itertools.count(1)
    with contextlib.suppress(ShutDown):
        while done != most_tasks:
            while not lines.ready.acquire(True, _SECONDS_PER_LOOK):
                if not lines.pool_lives.locked():
                    return
            done += _do_one(lines, slot, next(attempts))
