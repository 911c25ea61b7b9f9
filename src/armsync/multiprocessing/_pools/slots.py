"""The place of one worker in a pool: how its process ended, and when to start the next."""

from __future__ import annotations

import os
import signal
import time
from multiprocessing.process import BaseProcess
from typing import Any

from ..._base.stdlib import require
from .errors import WorkerDiedError

require(BaseProcess, "_popen")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 5.0  # Seconds, after starts that fail.
_SECONDS_FOR_A_REPORT = 0.05  # A fork server reaps a process before it says how that ended.
_UNKNOWN = 255  # As multiprocessing has it when a fork server has gone.


def _is_gone(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:  # It may have become another user's.
        return isinstance(error, ProcessLookupError)
    return False


def ending(exitcode: int | None) -> str:
    if exitcode is None:
        return "ended, and was reaped by something else or because SIGCHLD is ignored"
    if exitcode >= 0:
        return f"exited with code {exitcode}"
    names = {each.value: each.name for each in signal.Signals}
    return f"was killed by {names.get(-exitcode, f'signal {-exitcode}')}"


def death(message: str, exitcode: int | None) -> WorkerDiedError:
    error = WorkerDiedError(message)
    error.exitcode = exitcode
    return error


class Slot:
    def __init__(self, index: int) -> None:
        self.index = index
        self.worker: Any = None  # Its process, until that has been seen to end.
        self.exitcode: int | None = None
        self.failures = 0  # The latest starts, that came to no task.
        self.start_at = 0.0
        self.verdict = ""  # Why no start here can be expected to do better, if that is so.
        self.closed_at: float | None = None  # When the process's sentinel was found closed.

    def fill(self, worker: BaseProcess) -> None:
        worker.name = worker.name.replace("Process", "PoolWorker")
        worker.daemon = True
        worker.start()
        self.worker, self.closed_at = worker, None

    def has_ended(self) -> bool:
        """If so, `exitcode` is set."""
        worker = self.worker
        if worker.exitcode is None:
            if not _is_gone(worker.pid):
                return False
            worker.join(_SECONDS_FOR_A_REPORT)
        self.exitcode = worker.exitcode
        if self.exitcode is None:  # It would count as alive for ever, and its pid be signalled.
            worker._popen.returncode = _UNKNOWN
        worker.join()
        return True

    def note_failure(self) -> None:
        pause = min(_FIRST_PAUSE * 2 ** min(self.failures, 10), _LONGEST_PAUSE)
        self.failures += 1
        self.start_at = time.monotonic() + pause
