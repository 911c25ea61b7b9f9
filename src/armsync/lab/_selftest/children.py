"""Each check runs in a process of its own, so that a crash or a hang is a result like any other.

No process outlives the one that forked it, however that ends.
"""

import contextlib
import os
import pickle
import select
import signal
import time
import traceback
from collections.abc import Callable, Iterator
from typing import IO, Literal

from .._litmus import LitmusResult
from .checks import Check, Fault, Result, Skip, Step
from .native import stress

# Seconds for which a check may be silent. A step is meant to take one at most, and on the slowest
# machine may take a few.
PATIENCE = 30.0
_TICK = 0.25

_Verdict = tuple[Literal["passed", "skipped", "failed"], str | None]


class Child:
    """A forked process, and the pipe that it writes to."""

    def __init__(self, pid: int, pipe: IO[bytes]) -> None:
        self.pid, self.pipe = pid, pipe
        self._status: int | None = None

    def stop(self) -> None:
        os.kill(self.pid, signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def kill(self) -> int:
        """Return its exit status, as subprocess gives one."""
        with _signals_held():
            if self._status is None:
                os.kill(self.pid, signal.SIGKILL)
                self._status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
            return self._status


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM, signal.SIGHUP))
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def forked(main: Callable[[IO[bytes]], object]) -> Iterator[Child]:
    """The child keeps Ctrl-C and the like blocked: it is for its parent to end it."""
    with contextlib.ExitStack() as stack:
        with _signals_held():
            parent, (reader, writer) = os.getpid(), os.pipe()
            pipe = stack.enter_context(open(reader, "rb", buffering=0))
            with open(writer, "wb") as to_parent:
                if (pid := os.fork()) == 0:
                    _live(main, to_parent, parent)
            child = Child(pid, pipe)
            stack.callback(child.kill)
        yield child


def _live(main: Callable[[IO[bytes]], object], to_parent: IO[bytes], parent: int) -> None:
    try:
        stress.end_with_parent()
        if os.getppid() == parent:
            main(to_parent)
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _perform(check: Check, seconds: float, pipe: IO[bytes]) -> None:
    def send(message: Step | _Verdict) -> None:
        pipe.write(pickle.dumps(message))
        pipe.flush()

    try:
        for step in check.body(seconds):
            send(step)
        send(("passed", None))
    except Skip as reason:
        send(("skipped", str(reason)))
    except Fault as fault:
        send(("failed", str(fault)))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        send(("failed", f"{error!r} at {os.path.basename(place.filename)}:{place.lineno}"))


def _has_news(child: Child, seconds: float) -> bool:
    """It counts ticks and not time, so that Ctrl-Z or a paused machine is no hang."""
    poll = select.poll()
    poll.register(child.pipe, select.POLLIN)
    return any(poll.poll(_TICK * 1000) for _ in range(int(seconds / _TICK) + 1))


def describe_end(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"died of signal {-status} ({signal.strsignal(-status)})"


def _listen(child: Child, patience: float) -> Step | _Verdict:
    if not _has_news(child, patience):
        return "failed", f"hung for {patience:.0f} s: a wake-up was lost, or a lock never came free"
    try:
        message: Step | _Verdict = pickle.load(child.pipe)
    except (EOFError, pickle.UnpicklingError):
        return "failed", describe_end(child.kill())
    return message


def supervise(check: Check, seconds: float) -> tuple[Result, tuple[LitmusResult, ...]]:
    started, total = time.monotonic(), Step()
    with forked(lambda pipe: _perform(check, seconds, pipe)) as child:
        while isinstance(message := _listen(child, PATIENCE), Step):
            total = Step(
                total.rounds + message.rounds, message.doing, total.litmus + message.litmus
            )
    status, detail = message
    if status == "failed" and total.doing:
        detail = f"{detail} ({total.doing})"
    taken = round(time.monotonic() - started, 3)
    return Result(check.group, check.name, status, total.rounds, taken, detail), total.litmus
