"""For the classes that are built around a lock: conditions and shared values."""

from __future__ import annotations

import itertools
import operator
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from .. import _native

_T = TypeVar("_T")


class OfTheLock(property):
    """A method that is `_lock`'s own, so that Ctrl-C cannot land in Python code around it."""

    def __init__(self, name: str) -> None:
        self.__annotations__ = {}  # As a native method's are, to typing.get_type_hints.
        super().__init__(operator.attrgetter(f"_lock.{name}"))

    def __call__(self, holder: object, /, *args: Any, **kwargs: Any) -> Any:
        return self.__get__(holder)(*args, **kwargs)


def time_left(timeout: float | None) -> Iterator[float | None]:
    """The seconds that remain, each time it is asked. It ends once it has said that none do."""
    seconds = _native.wait_seconds(timeout)
    return itertools.repeat(None) if seconds is None else _count_down(time.monotonic() + seconds)


def _count_down(deadline: float) -> Iterator[float]:
    while (seconds := deadline - time.monotonic()) > 0:
        yield seconds
    yield 0


def wait_until(
    predicate: Callable[[], _T], wait: Callable[[float | None], object], timeout: float | None
) -> _T:
    """A condition's wait_for, given its wait."""
    for seconds in time_left(timeout):
        if (result := predicate()) or seconds == 0:
            break
        wait(seconds)
    return result
