"""Tasks as the callers of a lock. They can own a RecursiveMutex as threads do."""

from __future__ import annotations

import contextvars
import itertools
import sys
import weakref
from collections.abc import Awaitable, Callable
from typing import TypeVar

from .parking_lot import running_loop

_Result = TypeVar("_Result")

_numbers: weakref.WeakKeyDictionary[object, int] = weakref.WeakKeyDictionary()
_odd_numbers = itertools.count(1, 2)  # Threads have the even ones.
_acting_as = contextvars.ContextVar("acting_as", default=0)


def running_task() -> int:
    """The running task's number, or 0 outside one."""
    if number := _acting_as.get():
        return number
    if sys.get_asyncgen_hooks().firstiter:  # Some event loop runs here, and may be another kind.
        running_loop()
    import asyncio

    try:
        task = asyncio.current_task()
    except RuntimeError:
        return 0
    if task is None:
        return 0
    return _numbers.get(task) or _numbers.setdefault(task, next(_odd_numbers))


def call_as(task: int, function: Callable[[], _Result]) -> _Result:
    """For a call on behalf of a task that asyncio.wait_for has moved to one of its own."""
    token = _acting_as.set(task)
    try:
        return function()
    finally:
        _acting_as.reset(token)


async def coroutine(call: Awaitable[_Result]) -> _Result:
    """Wrap a call that has been prepared already, for those that insist on a real coroutine."""
    return await call
