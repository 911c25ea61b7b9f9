"""Sending a pool's tasks, and seeing that each one gets exactly one answer.

A sender thread numbers the tasks and puts them into one queue, from which all workers take. A
collector thread reads the answers, and is the only one that settles a task. Other threads post what
they find to it through the queue of answers, so their news never overtakes a worker's answer.

A worker shows the number of the task that it has (`Lines.hands`). One that dies while it takes a
task has shown none yet. Its task is then found by elimination: it has left the queue, no live
worker has it, and it has no answer.
"""

from __future__ import annotations

import collections
import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from ..._errors import ShutDown
from ..._memory.format import Kind
from .. import _stdlib
from .._event import Flag
from .errors import LoadError
from .failures import summary_of
from .worker import (
    NOT_LOADED,
    NOT_SENT,
    RETURNED,
    Lines,
    label_for,
    number_in,
    unloaded_number,
)

# How far the sender reads ahead of the workers, in tasks. The queue bounds that in bytes.
_READ_AHEAD = 1024

Failure = Callable[[], BaseException]


def report_in_thread() -> None:
    """Show the current exception as if it had ended this thread, which carries on."""
    arguments = threading.ExceptHookArgs((*sys.exc_info(), threading.current_thread()))
    threading.excepthook(arguments)


class Dispatcher:
    def __init__(self, lines: Lines, jobs: _stdlib.Jobs) -> None:
        self._lines, self._jobs = lines, jobs
        self._open: dict[int, tuple[int, int]] = {}  # The job and index of each unanswered task.
        self._sent = 0
        self._news: collections.deque[Callable[[], None]] = collections.deque()
        self._has_room = Flag._anew(Kind.Event)
        self._resume_at = len(lines.hands) + _READ_AHEAD // 2
        self._is_stopped = False

    def stop(self) -> None:
        """End both threads. Tasks that are open stay so."""
        self._is_stopped = True
        self._has_room.set()
        self._jobs.end()
        with contextlib.suppress(ValueError):  # They have ended, and the queues are closed.
            self._lines.answers.shutdown(immediate=True)  # First, so a refused task does not fail.
            self._lines.tasks.shutdown(immediate=True)

    # The sender.

    def send_all(self) -> None:
        pause_at = 2 * self._resume_at
        with contextlib.suppress(ShutDown):
            for task in self._jobs.tasks():
                self._send(*task)
                del task  # The next may be long in coming, and these are the caller's objects.
                if len(self._open) >= pause_at:
                    self._wait_for_room()

    def _send(self, job: int, index: int, style: int, call: Any, args: Any, kwds: Any) -> None:
        number = self._sent + 1
        self._open[number] = job, index
        try:
            self._lines.tasks.put((label_for(number), style, call, args, kwds))
        except Exception as error:
            del self._open[number]
            self._post(functools.partial(self._finish, job, index, False, error))
        else:
            self._sent = number
            self._lines.ready.release()

    def _wait_for_room(self) -> None:
        self._has_room.clear()
        if len(self._open) > self._resume_at and not self._is_stopped:
            self._has_room.wait()

    # The collector.

    def collect_all(self) -> None:
        with contextlib.suppress(ShutDown):
            while not self._is_stopped:
                self._collect()

    def _collect(self) -> None:
        answers = self._lines.answers
        try:
            answer = answers.get()
        except BaseException as error:
            number = unloaded_number(answers, error)
            if number is None:
                raise
            failure = LoadError(f"the pool could not load the task's result: {summary_of(error)}")
            failure.__cause__ = error
            return self._settle(number, False, failure)
        if answer is None:
            return self._news.popleft()()
        label, outcome, value, trace = answer
        if outcome == NOT_LOADED:
            value = LoadError(
                f"the worker could not load the task's function or arguments: {value}"
            )
        elif outcome == NOT_SENT:
            value = _stdlib.encoding_error(*value)
        if trace is not None:
            _stdlib.set_remote_traceback(value, trace)
        self._settle(number_in(label), outcome == RETURNED, value)

    def _settle(self, number: int, has_returned: bool, value: object) -> None:
        if task := self._open.pop(number, None):
            if len(self._open) <= self._resume_at:
                self._has_room.set()
            self._finish(*task, has_returned, value)

    def _finish(self, job: int, index: int, has_returned: bool, value: object) -> None:
        try:
            self._jobs.settle(job, index, has_returned, value)
        except BaseException:  # From a callback.
            report_in_thread()
            self._jobs.force_ready(job)

    # Deaths.

    def _post(self, news: Callable[[], None]) -> None:
        """Have the collector run it, after all the answers that have been put so far."""
        self._news.append(news)
        self._lines.answers.put(None)

    def vacate(self, slot: int, failure: Failure) -> Iterator[None] | None:
        """Fail the task of a worker that has ended. It may return a search, to be stepped on."""
        hand = self._lines.hands[slot]
        if hand in self._open:
            self._post(lambda: self._settle(hand, False, failure()))
        self._lines.hands[slot] = 0
        self._lines.ready.release()  # It may have taken a permit and no task.
        return self._search(failure) if hand < 0 else None

    def _search(self, failure: Failure) -> Iterator[None]:
        hands, sent_at_first = self._lines.hands, self._sent
        while True:
            # The worker may have taken a task that the sender has not counted yet.
            is_last_round = self._sent > sent_at_first or sent_at_first + 1 not in self._open
            taken = self._sent - self._lines.tasks.qsize()  # In this order, it is never too many.
            held = set()
            for slot in range(len(hands)):
                first = hands[slot]
                while (hand := hands[slot]) == first < 0:
                    yield
                held.add(hand)
            self._post(functools.partial(self._fail_the_rest, taken, held, failure))
            if is_last_round:
                return
            yield

    def _fail_the_rest(self, taken: int, held: set[int], failure: Failure) -> None:
        for number in self._open.copy():
            if number <= taken and number not in held:
                self._settle(number, False, failure())
