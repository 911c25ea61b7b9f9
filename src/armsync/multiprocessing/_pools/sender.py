"""Putting a pool's tasks into the workers' queue, numbered in the order of that queue.

The sender's thread works through a backlog of jobs. While there is none, `apply_async` puts its
task from the caller's thread. Otherwise it adds a pickle of the task to the backlog. Either way the
caller is then free to change the arguments.
"""

from __future__ import annotations

import collections
import contextlib
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ..._base.errors import ShutDown
from ..._shm.format import Kind
from .._event import Flag
from .._pickling import Frozen, freeze, sendable
from . import tasks
from .tasks import Task
from .worker import Lines, label_for

# How far the sender reads ahead of the workers, in tasks. The queue bounds that in bytes.
_READ_AHEAD = 1024

# The pickles that the backlog may hold before apply_async waits, in bytes. A loop that passes one
# large object to each of many tasks would otherwise fill the machine with copies of it.
_RAM = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
_MOST_FROZEN = min(_RAM // 8, sys.maxsize // 8, 1 << 30)


class Sender:
    def __init__(self, lines: Lines) -> None:
        self.open: dict[int, tuple[int, int]] = {}  # The job and index of each unanswered task.
        self.sent = self.begun = 0  # The tasks that are surely put, and that may be.
        self._lines = lines
        self._put: Callable[..., Any] = lines.tasks.put
        self._backlog: collections.deque[Iterable[Task]] = collections.deque()
        self._additions: queue.SimpleQueue[bool] = queue.SimpleQueue()  # False ends the thread.
        # Reentrant, for a call from a signal's handler or a reducer, which finds _is_sending set.
        self._turn = threading.RLock()
        self._is_sending = self._is_stopped = False
        self._frozen, self._thawing = 0, threading.Condition()
        self._has_room = Flag._anew(Kind.Event)
        self._resume_at = len(lines.hands) + _READ_AHEAD // 2

    def stop(self) -> None:
        self._is_stopped = True
        self._has_room.set()
        self._additions.put(False)
        with self._thawing:
            self._thawing.notify_all()

    def add(self, job: Iterable[Task]) -> None:
        self._backlog.append(job)
        self._additions.put(True)

    def add_call(self, job: int, call: object, may_wait: Callable[[], bool]) -> None:
        try:
            if not self._send_now(job, call):
                self._add_frozen(job, freeze(call), may_wait())
        except Exception as error:
            self.add([(job, 0, error)])

    def _send_now(self, job: int, call: object) -> bool:
        with self._turn:
            if self._backlog or self._is_sending or self._lines.tasks.full():
                return False
            try:
                self._is_sending = True
                self._send(job, 0, call, False)
            except queue.Full:
                return False
            finally:
                self._is_sending = False
        return True

    def _add_frozen(self, job: int, call: Frozen, may_wait: bool) -> None:
        with self._thawing:
            while self._frozen > _MOST_FROZEN and may_wait and not self._is_stopped:
                self._thawing.wait()
            self._frozen += len(call.data)
            self.add(self._thawed(job, call))

    def _thawed(self, job: int, call: Frozen) -> Iterator[Task]:
        yield job, 0, call
        with self._thawing:
            self._frozen -= len(call.data)
            self._thawing.notify_all()

    def _send(self, job: int, index: int, call: object, block: bool) -> None:
        number = self.sent + 1
        message = label_for(number), sendable(call)
        receipt: list[None] = []
        try:
            self.begun, self.open[number] = number, (job, index)
            if block:
                receipt.append(self._put(message))
            else:  # In a caller's thread. If C makes both, no KeyboardInterrupt comes in between.
                receipt.extend(map(self._put, [message], [False]))
        finally:
            if receipt:
                self.sent = number
                self._lines.ready.release()
            else:
                self.begun = self.sent
                self.open.pop(number, None)

    def send_all(self, fail: Callable[[int, int, BaseException], None]) -> None:
        with contextlib.suppress(ShutDown):
            while self._additions.get():
                with self._turn:  # Once a caller's put is over, the backlog keeps the others out.
                    pass
                self._send_job(self._backlog[0], fail)
                self._backlog.popleft()

    def _send_job(
        self, job: Iterable[Task], fail: Callable[[int, int, BaseException], None]
    ) -> None:
        for number, index, call in job:
            if self._is_stopped:
                raise ShutDown
            if isinstance(call, BaseException):
                fail(number, index, call)
                continue
            try:
                self._send(number, index, call, True)
            except BaseException as error:
                fail(number, index, error)
            if len(self.open) >= 2 * self._resume_at:
                self._wait_for_room()

    def _wait_for_room(self) -> None:
        self._has_room.clear()
        if len(self.open) > self._resume_at and not self._is_stopped:
            self._has_room.wait()

    def take_open(self, number: int) -> tuple[int, int] | None:
        task = self.open.pop(number, None)
        if len(self.open) <= self._resume_at:
            self._has_room.set()
        return task

    # What programs use of a standard pool's `_taskqueue`.

    def put(self, submission: Any) -> None:
        self.add(tasks.of_standard(*submission))

    def qsize(self) -> int:
        return len(self._backlog) + self._lines.tasks.qsize()

    def empty(self) -> bool:
        return not self.qsize()
