"""As much of an event loop as a parking lot needs, for a thread that waits on several calls."""

from __future__ import annotations

import selectors
import threading
import time
from collections.abc import Callable
from typing import Any

from .. import _native


def _new_selector() -> selectors.BaseSelector:
    """Neither needs a descriptor of its own. eventlet leaves only the second."""
    return getattr(selectors, "PollSelector", selectors.SelectSelector)()


def is_readable(fd: int) -> bool:
    selector = _new_selector()
    selector.register(fd, selectors.EVENT_READ)
    return bool(selector.select(0))


class _Future:
    _asyncio_future_blocking = _is_done = False

    def done(self) -> bool:
        return self._is_done

    def set_result(self, result: None) -> None:
        self._is_done = True


class _Timer:
    def __init__(self, when: float, callback: Callable[..., object], arguments: Any) -> None:
        self.when, self.callback, self.arguments = when, callback, arguments

    def cancel(self) -> None:
        self.when = float("inf")


class BareLoop:
    def __init__(self) -> None:
        self._selector = _new_selector()
        self._readers: list[Callable[[], object]] = []
        self._timers: list[_Timer] = []

    def add_reader(self, fd: int, callback: Callable[[], object]) -> None:
        self._selector.register(fd, selectors.EVENT_READ)
        self._readers.append(callback)

    def create_future(self) -> _Future:
        return _Future()

    def call_later(
        self, seconds: float, callback: Callable[..., object], *arguments: Any
    ) -> _Timer:
        self._timers.append(_Timer(time.monotonic() + seconds, callback, arguments))
        return self._timers[-1]

    def run_once(self, seconds: float) -> None:
        """Sleep until there is something to run, or for this long, and run it."""
        now = time.monotonic()
        longest = _native.long_slice(threading.current_thread() is threading.main_thread())
        seconds = min(seconds, longest, *(timer.when - now for timer in self._timers))
        if self._selector.select(seconds):
            for callback in self._readers:
                callback()
        now = time.monotonic()
        due = [timer for timer in self._timers if timer.when <= now]
        self._timers = [timer for timer in self._timers if now < timer.when < float("inf")]
        for timer in due:
            timer.callback(*timer.arguments)

    def close(self) -> None:
        """Let go of the parking lot, which then closes its pipe."""
        self._readers.clear()
        self._timers.clear()
