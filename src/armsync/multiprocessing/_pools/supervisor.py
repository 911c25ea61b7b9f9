"""A pool's processes and threads. Nothing here refers to the Pool, so dropping that ends them."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
import time
from collections.abc import Callable, Iterator
from multiprocessing import connection
from multiprocessing.process import BaseProcess

from ... import _native
from ..._base.errors import ShutDown
from ..._base.failures import summary_of
from .collector import Collector, report_in_thread
from .results import Jobs
from .sender import Sender
from .slots import Slot, death, ending
from .worker import INITIALIZING, SERVING, STARTING, Lines

# A worker's sentinel says nothing of its death while a child of its own lives.
_SECONDS_PER_LOOK = 1
_SECONDS_PER_STEP = 0.01  # Of a search for a task, or of failing those that no worker will take.
_SECONDS_TO_OBEY = 3  # From SIGTERM to SIGKILL.
_SECONDS_FOR_THE_SENDER = 1  # It may be waiting for an input that never comes.
_MOST_MISHAPS = 5  # Starts in a row that a signal or a lack of memory may spoil by chance.

_GUARD = (
    "Its error output says why. Under spawn and forkserver each worker imports the main module, "
    'which must create the pool only under `if __name__ == "__main__":`'
)


class _Bell:
    """Ends the supervisor's sleep. A pipe, since one eventfd cannot be told from another."""

    def __init__(self) -> None:
        self._read_end, self._write_end = _native.open_pipe()
        self._has_rung = False

    def ring(self) -> None:
        self._has_rung = True
        if (fd := self._write_end.fileno()) >= 0 and self._read_end.fileno() >= 0:
            with contextlib.suppress(BlockingIOError):
                os.write(fd, b"!")

    def ring_again(self) -> None:
        """Until the pool is closed, which rings first, the end of its jobs is no news."""
        if self._has_rung:
            self.ring()

    def wait(self, slots: list[Slot], seconds: float) -> None:
        """Also ends when a worker may have. One that has closed its sentinel is polled."""
        watched, now = {}, time.monotonic()
        for slot in slots:
            if (worker := slot.worker) is None:
                seconds = min(seconds, slot.start_at - now)
            elif slot.closed_at is None:
                watched[worker.sentinel] = slot
            else:
                seconds = min(seconds, now - slot.closed_at)
        bell = self._read_end.fileno()
        for ready in connection.wait([*watched, bell] if bell >= 0 else [*watched], seconds):
            if ready == bell:
                os.read(bell, 4096)
            else:
                watched[ready].closed_at = time.monotonic()


class Supervisor:
    """`new_worker(lines, slot)` makes a process. A dead one stays in `workers` until replaced."""

    def __init__(self, size: int, new_worker: Callable[[Lines, int], BaseProcess]) -> None:
        self.workers: list[BaseProcess] = []
        self._bell = _Bell()
        self._lines = Lines(size)
        self.jobs = Jobs(self._bell.ring_again)
        self.sender = Sender(self._lines)
        self._collector = Collector(self._lines, self.jobs, self.sender)
        self._new_worker = new_worker
        self._slots = [Slot(index) for index in range(size)]
        self._searches: list[Iterator[None]] = []
        self._replacing = threading.Lock()
        self._is_closed = self._is_terminated = False
        self._threads: list[threading.Thread] = []
        self._lines.pool_lives.acquire()
        try:
            for slot in self._slots:
                self._start_worker(slot)
            send_all = functools.partial(self.sender.send_all, self._collector.fail_unsent)
            for job in self._supervise, self._collector.collect_all, send_all:
                thread = threading.Thread(target=job, daemon=True)
                thread.start()
                self._threads.append(thread)
        except BaseException:  # No worker has a task yet, so each ends without being forced.
            self._stop()
            for worker in self.workers:
                worker.terminate()
                worker.join()
            self._slots = []
            self.join()
            raise

    def is_outside(self) -> bool:
        """Whether this thread is none of the pool's own, and so may wait for them."""
        return threading.current_thread() not in self._threads

    def _start_worker(self, slot: Slot) -> None:
        self._lines.stages[slot.index] = STARTING
        slot.fill(self._new_worker(self._lines, slot.index))
        self.workers[slot.index : slot.index + 1] = [slot.worker]

    def _is_needed(self) -> bool:
        return not self._is_terminated and not (self._is_closed and not self.jobs.results)

    def _supervise(self) -> None:
        with contextlib.suppress(ShutDown):
            while self._is_needed():
                is_busy = self._searches or self._is_hopeless()
                self._bell.wait(self._slots, _SECONDS_PER_STEP if is_busy else _SECONDS_PER_LOOK)
                self.replace_the_dead()
        if not self._is_terminated:
            self._collector.stop()
            self._dismiss()

    def replace_the_dead(self) -> None:
        with self._replacing:
            if not self._is_needed():
                return
            for slot in self._slots:
                if slot.worker and slot.has_ended():
                    self._vacate(slot)
            if self._is_hopeless() and not self._lines.tasks.empty():
                first = self._slots[0]
                failure = functools.partial(death, first.verdict, first.exitcode)
                self._searches.append(self._collector.discard_queued(failure))
            self._searches = [search for search in self._searches if next(search, True) is None]
            if all(self._lines.stages[slot.index] == SERVING for slot in self._slots):
                self.jobs.hindrance = None
            for slot in self._slots:
                if not slot.worker and slot.start_at <= time.monotonic():
                    self._refill(slot)

    def _vacate(self, slot: Slot) -> None:
        name, exitcode, how = slot.worker.name, slot.exitcode, ending(slot.exitcode)
        stage, slot.worker, slot.verdict = self._lines.stages[slot.index], None, ""
        failure = functools.partial(
            death, f"the worker that had this task, {name}, {how}", exitcode
        )
        if search := self._collector.vacate(slot.index, failure):
            self._searches.append(search)
        if stage == SERVING:
            slot.failures = 0
        elif stage == INITIALIZING:
            slot.note_failure()
            self.jobs.hindrance = self.jobs.hindrance or f"in the pool's initializer, {name} {how}"
        else:
            is_by_chance = exitcode is not None and exitcode < 0
            self._note_bad_start(slot, f"{name} {how}. {_GUARD}", is_by_chance)

    def _refill(self, slot: Slot) -> None:
        try:
            self._start_worker(slot)
        except Exception as error:  # There may be memory for a process later.
            self._note_bad_start(slot, summary_of(error), True)
            report_in_thread()

    def _note_bad_start(self, slot: Slot, cause: str, is_by_chance: bool) -> None:
        slot.note_failure()
        self.jobs.hindrance = f"the pool's workers fail before they take a task: {cause}"
        if not is_by_chance or slot.failures >= _MOST_MISHAPS:
            slot.verdict = self.jobs.hindrance

    def _is_hopeless(self) -> bool:
        stages = self._lines.stages
        return all(slot.verdict and stages[slot.index] == STARTING for slot in self._slots)

    def _dismiss(self) -> None:
        """Wake the workers, who find the queue shut down."""
        self._lines.ready.release(len(self._slots))

    def close(self) -> None:
        self._is_closed = True
        self._bell.ring()

    def _living(self) -> list[Slot]:
        return [slot for slot in self._slots if slot.worker and not slot.has_ended()]

    def _stop(self) -> None:
        self._is_terminated = True
        self._bell.ring()
        self._collector.stop()
        self._join(self._threads[:1])  # Until then it may start a worker.
        self._dismiss()

    def terminate(self) -> None:
        self._stop()
        for slot in self._living():
            slot.worker.terminate()
        deadline = time.monotonic() + _SECONDS_TO_OBEY
        while (living := self._living()) and (left := deadline - time.monotonic()) > 0:
            self._bell.wait(living, left)
        for slot in living:
            slot.worker.kill()
        self.join()

    def _join(self, threads: list[threading.Thread], timeout: float | None = None) -> None:
        for thread in threads:
            if thread is not threading.current_thread():
                thread.join(timeout)

    def join(self) -> None:
        self.jobs.tell_each("_read_no_more")
        self._join(self._threads[:2])
        self._join(self._threads[2:], _SECONDS_FOR_THE_SENDER)
        for slot in self._living():
            slot.worker.join()
            slot.has_ended()
        if not any(thread.is_alive() for thread in self._threads):  # The Pool may be kept for long.
            self._lines.tasks.close()
            self._lines.answers.close()
        with contextlib.suppress(RuntimeError):  # It has been joined before.
            self._lines.pool_lives.release()
