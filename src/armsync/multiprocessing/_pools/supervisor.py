"""A pool's processes and threads. Nothing here refers to the Pool, so dropping that ends them."""

from __future__ import annotations

import contextlib
import functools
import os
import signal
import threading
from collections.abc import Callable, Iterator
from multiprocessing import connection
from multiprocessing.process import BaseProcess

from ... import _native
from ..._errors import ShutDown
from .. import _stdlib
from .dispatch import Dispatcher, report_in_thread
from .errors import WorkerDiedError
from .worker import Lines

# A worker's sentinel says nothing of its death while a child of its own lives.
_SECONDS_PER_LOOK = 1
_SECONDS_PER_SEARCH_STEP = 0.005


def _death(name: str, exitcode: int) -> WorkerDiedError:
    how = f"exited with code {exitcode}"
    if exitcode < 0:
        names = {each.value: each.name for each in signal.Signals}
        how = f"was killed by {names.get(-exitcode, f'signal {-exitcode}')}"
    error = WorkerDiedError(f"the worker that had this task, {name}, {how}")
    error.exitcode = exitcode
    return error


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

    def wait(self, sentinels: list[int], seconds: float) -> None:
        bell = self._read_end.fileno()
        if bell in connection.wait([*sentinels, bell] if bell >= 0 else sentinels, seconds):
            os.read(bell, 4096)


class Supervisor:
    """`new_worker(lines, slot)` makes a process. A dead one keeps its slot until it is replaced."""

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
            for slot in range(size):
                self.workers.append(self._start_worker(slot))
            for job in self._supervise, self._dispatcher.send_all, self._dispatcher.collect_all:
                thread = threading.Thread(target=job, daemon=True)
                thread.start()
                self._threads.append(thread)
        except BaseException:
            self.terminate()
            raise

    def _start_worker(self, slot: int) -> BaseProcess:
        worker = self._new_worker(self._lines, slot)
        worker.name = worker.name.replace("Process", "PoolWorker")
        worker.daemon = True
        worker.start()
        return worker

    def _is_needed(self) -> bool:
        return not self._is_terminated and not (self._is_closed and self.jobs.are_done())

    def _supervise(self) -> None:
        with contextlib.suppress(ShutDown):
            while self._is_needed():
                filled = (
                    each for slot, each in enumerate(self.workers) if slot not in self._vacant
                )
                self._bell.wait(
                    [worker.sentinel for worker in filled],
                    _SECONDS_PER_SEARCH_STEP if self._searches else _SECONDS_PER_LOOK,
                )
                self.replace_the_dead()
        if not self._is_terminated:
            self._dispatcher.stop()
            self._dismiss()

    def replace_the_dead(self) -> None:
        with self._replacing:
            if not self._is_needed():
                return
            for slot, worker in enumerate(self.workers):
                if slot not in self._vacant and (exitcode := worker.exitcode) is not None:
                    worker.join()
                    self._vacant.add(slot)
                    failure = functools.partial(_death, worker.name, exitcode)
                    if search := self._dispatcher.vacate(slot, failure):
                        self._searches.append(search)
            self._searches = [search for search in self._searches if next(search, True) is None]
            try:
                for slot in sorted(self._vacant):
                    self.workers[slot] = self._start_worker(slot)
                    self._vacant.remove(slot)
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
