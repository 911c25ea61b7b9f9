"""A pool's processes and threads. Nothing here refers to the Pool, so dropping that ends them."""

from __future__ import annotations

import contextlib
import functools
import os
import select
import signal
import threading
from collections.abc import Callable, Iterator
from multiprocessing.process import BaseProcess

from .. import _native, _stdlib
from .._queue_errors import ShutDown
from ._dispatch import Dispatcher, report_in_thread
from ._errors import WorkerDiedError
from ._worker import Lines

# A worker's sentinel says nothing of its death while a child of its own lives.
_MILLISECONDS_PER_LOOK = 1000
_MILLISECONDS_PER_SEARCH_STEP = 5


def _death(name: str, exitcode: int) -> WorkerDiedError:
    how = f"exited with code {exitcode}"
    if exitcode < 0:
        names = {each.value: each.name for each in signal.Signals}
        how = f"was killed by {names.get(-exitcode, f'signal {-exitcode}')}"
    error = WorkerDiedError(f"the worker that had this task, {name}, {how}")
    error.exitcode = exitcode
    return error


class _Bell:
    """Ends the supervisor's sleep."""

    def __init__(self) -> None:
        fd = os.eventfd(0, os.EFD_CLOEXEC | os.EFD_NONBLOCK)
        try:
            self._descriptor = _native.Descriptor(fd)
        finally:
            os.close(fd)
        self._has_rung = False

    def ring(self) -> None:
        self._has_rung = True
        if (fd := self._descriptor.fileno()) >= 0:
            os.eventfd_write(fd, 1)

    def ring_again(self) -> None:
        """Until the pool is closed, which rings first, the end of its jobs is no news."""
        if self._has_rung:
            self.ring()

    def wait(self, sentinels: list[int], milliseconds: int) -> None:
        poller, bell = select.poll(), self._descriptor.fileno()
        for fd in [*sentinels, bell] if bell >= 0 else sentinels:
            poller.register(fd, select.POLLIN)
        if (bell, select.POLLIN) in poller.poll(milliseconds):
            os.eventfd_read(bell)


class Crew:
    """`new_worker(lines, seat)` makes a process. A dead one keeps its seat until it is replaced."""

    def __init__(self, size: int, new_worker: Callable[[Lines, int], BaseProcess]) -> None:
        self.workers: list[BaseProcess] = []
        self._bell = _Bell()
        self.jobs = _stdlib.Jobs(self._bell.ring_again)
        self._new_worker = new_worker
        self._lines = Lines(size)
        self._dispatcher = Dispatcher(self._lines, self.jobs)
        self._vacant: set[int] = set()
        self._searches: list[Iterator[None]] = []
        self._replacing = threading.Lock()
        self._is_closed = self._is_terminated = False
        self._threads: list[threading.Thread] = []
        self._lines.pool_lives.acquire()
        try:
            for seat in range(size):
                self.workers.append(self._start_worker(seat))
            for job in self._supervise, self._dispatcher.send_all, self._dispatcher.collect_all:
                thread = threading.Thread(target=job, daemon=True)
                thread.start()
                self._threads.append(thread)
        except BaseException:
            self.terminate()
            raise

    def _start_worker(self, seat: int) -> BaseProcess:
        if threading.active_count() > 1:
            # Another thread may be importing it. A worker forked then could never finish that.
            with contextlib.suppress(ImportError, OSError):
                __import__("traceback")
        worker = self._new_worker(self._lines, seat)
        worker.name = worker.name.replace("Process", "PoolWorker")
        worker.daemon = True
        worker.start()
        return worker

    def _is_needed(self) -> bool:
        return not self._is_terminated and not (self._is_closed and self.jobs.are_done())

    def _supervise(self) -> None:
        with contextlib.suppress(ShutDown):
            while self._is_needed():
                seated = (
                    each for seat, each in enumerate(self.workers) if seat not in self._vacant
                )
                self._bell.wait(
                    [worker.sentinel for worker in seated],
                    _MILLISECONDS_PER_SEARCH_STEP if self._searches else _MILLISECONDS_PER_LOOK,
                )
                self.replace_the_dead()
        if not self._is_terminated:
            self._dispatcher.stop()
            self._dismiss()

    def replace_the_dead(self) -> None:
        with self._replacing:
            if not self._is_needed():
                return
            for seat, worker in enumerate(self.workers):
                if seat not in self._vacant and (exitcode := worker.exitcode) is not None:
                    worker.join()
                    self._vacant.add(seat)
                    failure = functools.partial(_death, worker.name, exitcode)
                    if search := self._dispatcher.vacate(seat, failure):
                        self._searches.append(search)
            self._searches = [search for search in self._searches if next(search, True) is None]
            try:
                for seat in sorted(self._vacant):
                    self.workers[seat] = self._start_worker(seat)
                    self._vacant.remove(seat)
            except Exception:  # There may be memory for a process at the next look.
                report_in_thread()

    def _dismiss(self) -> None:
        """Wake the workers, who find the queue shut down."""
        self._lines.ready.release(len(self._lines.hands))

    def close(self) -> None:
        self._is_closed = True
        self._bell.ring()

    def terminate(self) -> None:
        self._is_terminated = True
        self._bell.ring()
        self._dispatcher.stop()
        self._join(self._threads[:1])  # Until then it may start a worker.
        for worker in self.workers:
            if worker.exitcode is None:
                worker.terminate()
        self._dismiss()
        self.join()

    def _join(self, threads: list[threading.Thread]) -> None:
        for thread in threads:
            if thread is not threading.current_thread():
                thread.join()

    def join(self) -> None:
        self._join(self._threads)
        for worker in self.workers:
            worker.join()
        if threading.current_thread() not in self._threads:  # The Pool may be kept for long.
            self._lines.tasks.close()
            self._lines.answers.close()
        with contextlib.suppress(RuntimeError):  # It has been joined before.
            self._lines.pool_lives.release()
