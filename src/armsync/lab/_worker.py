"""Child processes for work that may crash or hang. None outlives its `with` block or its parent.

A worker is a new interpreter, so the caller's process is not forked, and what it has imported or
patched does not reach the figures. It answers each line of JSON with one.
"""

import contextlib
import importlib
import json
import os
import resource
import select
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

from .._native import lib

_TICK = 0.25
_STARTING_SECONDS = 120.0  # For Python to start, on a busy Pi Zero.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve()"


class Died(ChildProcessError):
    """The message is a predicate, such as "exited with status 1"."""


class Hung(TimeoutError):
    """So is this one's."""


def _end(process: "subprocess.Popen[bytes]") -> int:
    if process.returncode is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    return process.wait()


@contextlib.contextmanager
def process_group(command: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Ctrl-C reaches only the caller, which then ends the whole group."""
    with subprocess.Popen(command, bufsize=0, process_group=0, **options) as process:
        try:
            yield process
        finally:
            _end(process)


class Worker:
    def __init__(self, process: "subprocess.Popen[bytes]", errors: IO[bytes]) -> None:
        assert process.stdin and process.stdout
        self._process, self._errors = process, errors
        self._requests, self._answers = process.stdin, process.stdout

    def _death(self) -> Died:
        status = _end(self._process)
        if status < 0:
            return Died(f"died of signal {-status} ({signal.strsignal(-status)})")
        self._errors.seek(0)
        last = self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
        return Died(f"exited with status {status}" + f" ({last})" * bool(last))

    def listen(self, patience: float) -> Any:
        """It counts ticks and not time, so that Ctrl-Z is no hang."""
        poll = select.poll()
        poll.register(self._answers, select.POLLIN)
        if not any(poll.poll(_TICK * 1000) for _ in range(int(patience / _TICK) + 1)):
            raise Hung(f"did not end within {patience:.0f} s")
        if not (line := self._answers.readline()):
            raise self._death()
        return json.loads(line)

    def call(self, function: Callable[..., object], *arguments: object, patience: float) -> Any:
        """Run a function of the worker's module there."""
        try:
            self._requests.write(json.dumps([function.__name__, *arguments]).encode() + b"\n")
        except BrokenPipeError:
            raise self._death() from None
        return self.listen(patience)


@contextlib.contextmanager
def worker(module: str) -> Iterator[Worker]:
    if getattr(sys, "frozen", False) or not sys.executable:
        raise ChildProcessError("this measurement starts Python, which a frozen program cannot do")
    command = [sys.executable, "-P", "-c", _PROGRAM, module, *map(str, sys.path)]
    with (
        tempfile.TemporaryDirectory(prefix="armsync-") as folder,  # For what a kill would leave.
        tempfile.TemporaryFile() as errors,
        process_group(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=os.environ | {"TMPDIR": folder, "OPENBLAS_NUM_THREADS": "1"},  # Its threads spin.
        ) as process,
    ):
        started = Worker(process, errors)
        try:
            started.listen(_STARTING_SECONDS)
        except (Died, Hung) as error:
            raise ChildProcessError(f"cannot start {sys.executable}: it {error}") from None
        yield started


def serve() -> None:
    """The worker's main function. If the parent is already gone, its first answer ends it."""
    lib.lab_end_with_parent()
    os.register_at_fork(after_in_child=lib.lab_end_with_parent)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for fault in (signal.SIGSEGV, signal.SIGBUS, signal.SIGILL, signal.SIGFPE):
        signal.signal(fault, signal.SIG_DFL)  # A sanitizer's handler would hide which it was.
    with open(os.dup(1), "w") as answers:
        os.dup2(2, 1)
        module = importlib.import_module(sys.argv[1])
        print("null", file=answers, flush=True)
        for line in sys.stdin:
            name, *arguments = json.loads(line)
            print(json.dumps(getattr(module, name)(*arguments)), file=answers, flush=True)
