"""Seeing that each of a pool's tasks gets exactly one answer.

The collector's thread reads the answers, and is the only one that settles a task. Other threads
post what they find through the queue of answers, so their news never overtakes a worker's answer.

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
from queue import Empty
from typing import Any

from ..._base.errors import ShutDown
from ..._base.failures import summary_of
from .errors import LoadError
from .results import Jobs, encoding_error, remote_traceback
from .sender import Sender
from .worker import NOT_LOADED, NOT_SENT, RETURNED, Lines, number_in, unloaded_number

Failure = Callable[[], BaseException]


def report_in_thread() -> None:
    """Show the current exception as if it had ended this thread, which carries on."""
    arguments = threading.ExceptHookArgs((*sys.exc_info(), threading.current_thread()))
    threading.excepthook(arguments)


def _caused(error: BaseException, cause: BaseException) -> BaseException:
    BaseException.__setattr__(error, "__cause__", cause)  # It may be a frozen dataclass.
    return error


def _raised(load: Callable[[bytes], Any], data: bytes, summary: str, trace: str) -> BaseException:
    try:
        return _caused(load(data), remote_traceback(trace))
    except BaseException as error:
        message = f"the task raised {summary}, which the pool could not load: {summary_of(error)}"
        return _caused(LoadError(message), _caused(error, remote_traceback(trace)))


def _error_in(outcome: int, description: Any) -> BaseException:
    *facts, trace = description
    if outcome == NOT_LOADED:
        message = f"the worker could not load the task's function or arguments: {facts[0]}"
        return _caused(LoadError(message), remote_traceback(trace))
    if outcome == NOT_SENT:
        error = encoding_error(*facts)
        return _caused(error, remote_traceback(trace)) if trace else error
    return _raised(*description)


class Collector:
    def __init__(self, lines: Lines, jobs: Jobs, sender: Sender) -> None:
        self._lines, self._jobs, self._sender = lines, jobs, sender
        self._news: collections.deque[Callable[[], None]] = collections.deque()
        self._is_stopped = False

    def stop(self) -> None:
        """End both threads. Tasks that are open stay so."""
        self._is_stopped = True
        self._sender.stop()
        with contextlib.suppress(ValueError):  # They have ended, and the queues are closed.
            self._lines.answers.shutdown(immediate=True)
            self._lines.tasks.shutdown(immediate=True)

    def collect_all(self) -> None:
        try:
            with contextlib.suppress(ShutDown):
                while not self._is_stopped:
                    self._collect()
        finally:
            self._jobs.abandon()

    def _collect(self) -> None:
        try:
            answer = self._lines.answers._get_or_drop(True)
        except BaseException as error:
            number = unloaded_number(error)
            if number is None:
                raise
            failure = LoadError(f"the pool could not load the task's result: {summary_of(error)}")
            return self._settle(number, False, _caused(failure, error))
        if answer is None:
            return self._news.popleft()()
        label, (outcome, value) = answer
        if not (number := number_in(label)):
            self._jobs.hindrance = f"the pool's initializer keeps failing: {value}"
        elif outcome == RETURNED:
            self._settle(number, True, value)
        else:
            self._settle(number, False, _error_in(outcome, value))

    def _settle(self, number: int, has_returned: bool, value: object) -> None:
        if task := self._sender.take_open(number):
            self._finish(*task, has_returned, value)

    def _finish(self, job: int, index: int, has_returned: bool, value: object) -> None:
        try:
            self._jobs.settle(job, index, has_returned, value)
        except BaseException:  # From a callback.
            report_in_thread()
            self._jobs.force_ready(job)

    # For other threads.

    def _post(self, news: Callable[[], None]) -> None:
        """Have the collector run it, after all the answers that have been put so far."""
        if self._is_stopped:  # The queue may be closed.
            raise ShutDown
        self._news.append(news)
        self._lines.answers.put(None)

    def fail_unsent(self, job: int, index: int, error: BaseException) -> None:
        self._post(functools.partial(self._finish, job, index, False, error))

    def vacate(self, slot: int, failure: Failure) -> Iterator[None] | None:
        """Fail the task of a worker that has ended. It may return a search, to be stepped on."""
        hand = self._lines.hands[slot]
        if hand in self._sender.open:
            self._post(lambda: self._settle(hand, False, failure()))
        self._lines.hands[slot] = 0
        self._lines.ready.release()  # It may have taken a permit and no task.
        return self._search(failure) if hand < 0 else None

    def discard_queued(self, failure: Failure) -> Iterator[None]:
        """Take tasks out as a worker that dies would. It returns the search for them."""
        with contextlib.suppress(Empty):
            for _ in range(self._lines.tasks.qsize()):
                with self._lines.tasks.receive(False):
                    pass
        return self._search(failure)

    def _search(self, failure: Failure) -> Iterator[None]:
        hands, sender = self._lines.hands, self._sender
        highest = sys.maxsize  # That the lost task's number can be.
        while True:
            # In this order, `taken` is never too many and `highest` never too few. They differ
            # while the sender is putting.
            sent, queued, begun = sender.sent, self._lines.tasks.qsize(), sender.begun
            taken, highest = sent - queued, min(highest, begun - queued)
            held = set()
            for slot in range(len(hands)):
                first = hands[slot]
                while (hand := hands[slot]) == first < 0:
                    yield
                held.add(hand)
            self._post(functools.partial(self._fail_the_rest, taken, held, failure))
            if taken >= highest:
                return
            yield

    def _fail_the_rest(self, taken: int, held: set[int], failure: Failure) -> None:
        for number in self._sender.open.copy():
            if number <= taken and number not in held:
                self._settle(number, False, failure())
