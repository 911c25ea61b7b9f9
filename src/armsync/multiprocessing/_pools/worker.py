"""A pool's worker, and what passes between it and the pool.

A task is (label, style, function, arguments, keywords), and its answer is (label, outcome, value,
traceback). Tasks are numbered from 1 in the order of the queue. A label holds the number in a form
that can be found in a message that cannot be unpickled.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterable
from queue import Empty, Full
from typing import Any

from ... import _native
from ..._errors import ShutDown
from ..._memory.format import ELASTIC, Kind
from .._anonymous import Anonymous
from .._channel import Items
from .failures import summary_of, traceback_of

CALL, MAP, STARMAP, RAISE = range(4)  # What a worker is to do with a task.
RETURNED, RAISED, NOT_LOADED, NOT_SENT = range(4)

_MARK = b"\xff\xff\xff\xffpool"  # No size in an item's table of parts looks like it.
_SECONDS_PER_LOOK = 1  # At whether the pool's process lives.


class _Permits(_native.Semaphore, Anonymous):
    __slots__ = ()


class _Integers(_native.AtomicArray, Anonymous):
    __slots__ = ()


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
        self.pool_lives = _Mutex._anew(Kind.Mutex)


def label_for(number: int) -> bytes:
    return _MARK + number.to_bytes(8)


def number_in(encoded: bytes) -> int:
    """The number in a label, or in a pickle that begins with one."""
    start = encoded.index(_MARK) + len(_MARK)
    return int.from_bytes(encoded[start : start + 8])


def unloaded_number(queue: Items, error: BaseException) -> int | None:
    """The number of the message that get() could not load, which has then left the queue.

    None if the error is about no message.
    """
    if retry := getattr(error, "load_item", None):
        return number_in(retry.args[0])
    if not isinstance(error, MemoryError):
        return None
    with queue.receive(False) as view:  # It was left there, for want of room for a copy.
        parts = int.from_bytes(view[:4], "little")
        # The message is a pickle, or one that follows a table of its parts.
        start = 0 if _MARK in bytes(view[:32]) else 4 * (parts + 1)
        return number_in(bytes(view[start : start + 64]))


def _run(style: int, function: Any, arguments: Any, keywords: Any) -> tuple[int, Any, str | None]:
    try:
        if style == MAP:
            return RETURNED, list(map(function, arguments)), None
        if style == CALL:
            return RETURNED, function(*arguments, **keywords), None
        if style == STARMAP:
            return RETURNED, list(itertools.starmap(function, arguments)), None
        return RAISED, arguments, None
    except Exception as error:
        return RAISED, error, traceback_of(error)


def _send(lines: Lines, answer: tuple[Any, ...]) -> None:
    while lines.pool_lives.locked():
        try:
            return lines.answers.put(answer, True, _SECONDS_PER_LOOK)
        except Full:
            continue
    raise ShutDown


def _answer(lines: Lines, label: bytes, outcome: int, value: Any, trace: str | None) -> None:
    try:
        _send(lines, (label, outcome, value, trace))
    except ShutDown:
        raise
    except Exception as error:
        _send(lines, (label, NOT_SENT, (repr(error), repr(value)), None))


def _do_one(lines: Lines, slot: int, attempt: int) -> None:
    """Empty if there was no task after all."""
    lines.hands[slot] = -attempt
    try:
        label, style, function, arguments, keywords = lines.tasks.get_nowait()
    except Exception as error:
        number = unloaded_number(lines.tasks, error)
        if number is None:
            raise
        lines.hands[slot] = number
        _answer(lines, label_for(number), NOT_LOADED, summary_of(error), traceback_of(error))
    else:
        lines.hands[slot] = number_in(label)
        _answer(lines, label, *_run(style, function, arguments, keywords))


def serve(
    lines: Lines,
    slot: int,
    initializer: Callable[..., object] | None,
    initargs: Iterable[Any],
    most_tasks: int | None,
) -> None:
    """Work until the pool shuts its queues down or dies, or `most_tasks` are done."""
    if initializer is not None:
        initializer(*initargs)
    done, attempts = 0, itertools.count(1)
    with contextlib.suppress(ShutDown):
        while done != most_tasks:
            while not lines.ready.acquire(True, _SECONDS_PER_LOOK):
                if not lines.pool_lives.locked():
                    return
            try:
                _do_one(lines, slot, next(attempts))
                done += 1
            except Empty:
                lines.hands[slot] = 0
