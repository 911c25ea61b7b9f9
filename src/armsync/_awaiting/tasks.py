"""Numbers for tasks, which can own a RecursiveMutex as threads do."""

import asyncio
import itertools
import weakref
from typing import Any

_numbers: weakref.WeakKeyDictionary[asyncio.Task[Any], int] = weakref.WeakKeyDictionary()
_odd_numbers = itertools.count(1, 2)  # Threads have the even ones.


def running_number() -> int:
    try:
        task = asyncio.current_task()
    except RuntimeError:
        return 0
    if task is None:
        return 0
    return _numbers.get(task) or _numbers.setdefault(task, next(_odd_numbers))
