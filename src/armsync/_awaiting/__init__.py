"""Awaiting a blocking call. The calls are native; this is the part that needs asyncio.

The modules here are imported at first use, so that `import armsync` leaves asyncio out.
"""

from collections.abc import Awaitable
from typing import TypeVar

from .. import _native

_Result = TypeVar("_Result")


async def coroutine(call: Awaitable[_Result]) -> _Result:
    """Wrap a call that has been prepared already, for those that insist on a real coroutine."""
    return await call


def running_station() -> _native.Station:
    from . import station

    return station.of_running_loop()


def running_task() -> int:
    """The running task as a RecursiveMutex knows it, or 0 outside one."""
    from . import tasks

    return tasks.running_number()
