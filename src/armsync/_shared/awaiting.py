"""Waiting for a name to hold an object. It polls, since a user has few of inotify's instances."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from .. import _native
from .._shm.segment import check_name, open_named, path_of
from .naming import Where, trust_of

_FIRST_PAUSE = 0.001
_LONGEST_PAUSE = 0.05


def seconds_to_wait(timeout: float | None) -> float | None:
    seconds = _native.wait_seconds(timeout)
    if timeout is not None and timeout < 0:
        raise ValueError("timeout must be a non-negative number")
    return seconds


def _try(make: Callable[..., Any], name: str, trust: Where) -> list[Any]:
    with contextlib.suppress(FileNotFoundError):
        if not open_named(name, trust_of(trust)).is_finished:
            given = {key: value for key, value in trust.items() if value is not None}
            return [make(name=name, create=False, **given)]
    return []


def _pauses(name: str, timeout: float | None) -> Iterator[float]:
    seconds = seconds_to_wait(timeout)
    deadline = time.monotonic() + (float("inf") if seconds is None else seconds)
    yield 0
    pause = _FIRST_PAUSE
    while (left := deadline - time.monotonic()) > 0:
        yield min(pause, left)
        pause = min(2 * pause, _LONGEST_PAUSE)
    raise TimeoutError(
        f"{path_of(name)} did not appear in time, or has been shut down; "
        f"start the program that creates it"
    )


def open_in_time(
    make: Callable[..., Any],
    name: str,
    timeout: float | None,
    owner: int | None,
    group: int | str | None,
) -> Any:
    for pause in _pauses(name := check_name(name), timeout):
        time.sleep(pause)
        if found := _try(make, name, {"owner": owner, "group": group}):
            return found[0]


async def open_in_time_async(
    make: Callable[..., Any],
    name: str,
    timeout: float | None,
    owner: int | None,
    group: int | str | None,
) -> Any:
    import asyncio

    for pause in _pauses(name := check_name(name), timeout):
        await asyncio.sleep(pause)
        if found := _try(make, name, {"owner": owner, "group": group}):
            return found[0]
