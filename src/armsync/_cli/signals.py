"""Signals, for the commands that start processes."""

import contextlib
import signal
from collections.abc import Iterator


@contextlib.contextmanager
def tidy_signals() -> Iterator[None]:
    """A kill or a lost terminal cleans up as Ctrl-C does, and children can be waited for."""

    def leave(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    with contextlib.ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) == signal.SIG_DFL:  # nohup must still work.
                stack.callback(signal.signal, number, signal.signal(number, leave))
        if signal.getsignal(signal.SIGCHLD) == signal.SIG_IGN:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            stack.callback(signal.signal, signal.SIGCHLD, signal.SIG_IGN)
        yield
