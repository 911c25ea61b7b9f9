"""Tasks as the callers of a lock. They can own a RecursiveMutex as threads do."""

import itertools
import weakref
from collections.abc import Awaitable
from typing import TypeVar

_Result = TypeVar("_Result")

_numbers: weakref.WeakKeyDictionary[object, int] = weakref.WeakKeyDictionary()
_odd_numbers = itertools.count(1, 2)  # Threads have the even ones.


def running_task() -> int:
    """The running task's number, or 0 outside one."""
    import asyncio

    try:
        task = asyncio.current_task()
    except RuntimeError:
        return 0
    if task is None:
        return 0
    return _numbers.get(task) or _numbers.setdefault(task, next(_odd_numbers))


async def coroutine(call: Awaitable[_Result]) -> _Result:
    """Wrap a call that has been prepared already, for those that insist on a real coroutine."""
    return await call
