"""Awaiting a method that a subclass has overridden, and that so has no native call to prepare."""

import time
from collections.abc import Callable
from types import MethodDescriptorType
from typing import TypeVar

from .parking_lot import running_loop

_Result = TypeVar("_Result")

_FIRST_PAUSE = 0.001
_LONGEST_PAUSE = 0.025


def is_native(method: object) -> bool:
    return type(method) is MethodDescriptorType


async def poll(
    attempt: Callable[[], _Result], blocked: type[Exception], seconds: float | None
) -> _Result:
    """Repeat `attempt` for as long as it raises `blocked` and there is time."""
    import asyncio

    deadline = time.monotonic() + (float("inf") if seconds is None else seconds)
    pause = _FIRST_PAUSE
    while True:
        left = deadline - time.monotonic()
        try:
            return attempt()
        except blocked:
            if left <= 0:
                raise
        running_loop()
        await asyncio.sleep(min(pause, left))
        pause = min(2 * pause, _LONGEST_PAUSE)


async def poll_until_true(attempt: Callable[[], object], seconds: float | None) -> bool:
    class NotYet(Exception):
        pass

    def insist() -> bool:
        if not attempt():
            raise NotYet
        return True

    try:
        return await poll(insist, NotYet, seconds)
    except NotYet:
        return False
