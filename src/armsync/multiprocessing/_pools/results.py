"""A pool's results: the standard classes, whose waits end when no answer can come any more."""

from __future__ import annotations

import multiprocessing
import os
import types
from collections.abc import Callable
from multiprocessing import pool as standard
from typing import TYPE_CHECKING, Any

from ..._base.stdlib import require

require(standard, "_PoolCache RemoteTraceback MaybeEncodingError")
require(standard.ApplyResult, "_event _job _cache _pool _set _success _value")
require(standard.IMapIterator, "_cond _items _index _length _job _set _set_length")

if TYPE_CHECKING:  # The stubs have no private names.
    _Apply = Any
    _Map = Any
    _IMap = Any
    _IMapUnordered = Any
else:
    _Apply, _Map = standard.ApplyResult, standard.MapResult
    _IMap, _IMapUnordered = standard.IMapIterator, standard.IMapUnorderedIterator


def remote_traceback(text: str) -> Exception:
    cause: Exception = vars(standard)["RemoteTraceback"](f'\n"""\n{text}"""')
    return cause


def encoding_error(error: str, value: str) -> Exception:
    wrapped: Exception = vars(standard)["MaybeEncodingError"](error, value)
    return wrapped


class Jobs:
    """The results that are not complete yet. `on_idle` is called whenever the last one is."""

    def __init__(self, on_idle: Callable[[], None]) -> None:
        notifier = types.SimpleNamespace(put=lambda _: on_idle())
        self.results = vars(standard)["_PoolCache"](notifier=notifier)
        self.pid = os.getpid()
        self.are_abandoned = False
        self.hindrance: str | None = None  # Why workers are not getting as far as a task.

    def settle(self, job: int, index: int, has_returned: bool, value: object) -> None:
        if (result := self.results.get(job)) is not None:
            result._set(index, (has_returned, value))

    def force_ready(self, job: int) -> None:
        """Do what a result leaves undone when its callback raises."""
        if (result := self.results.get(job)) is not None:
            result._event.set()
            del self.results[job]
            result._pool = None

    def tell_each(self, method: str) -> None:
        """A recipe may have added a standard result, which has none of our methods."""
        for result in dict.copy(self.results).values():
            if tell := getattr(result, method, None):
                tell()

    def abandon(self) -> None:
        """Called once nothing settles them any more."""
        self.are_abandoned = True
        self.tell_each("_abandon")

    def check_process(self) -> None:
        if self.pid != os.getpid():
            raise ValueError(
                f"Pool not running in this process: it came through a fork, and its threads stayed "
                f"in process {self.pid}. Create the pool after the fork"
            )

    def no_result(self, timeout: float | None) -> Exception:
        if self.are_abandoned and (timeout is None or timeout > 0):
            return multiprocessing.ProcessError(
                "the pool was terminated before this result came. Read it inside the `with` block, "
                "or end the pool with close() and join()"
            )
        hindrance = self.hindrance
        return multiprocessing.TimeoutError(*[hindrance] if hindrance else [])


class ApplyResult(_Apply):  # type: ignore[misc]
    _is_abandoned = False

    def __init__(self, jobs: Jobs, *standard_arguments: Any) -> None:
        self._jobs = jobs
        super().__init__(*standard_arguments)

    def _abandon(self) -> None:
        if not self._event.is_set():
            self._is_abandoned = True
            self._event.set()

    def ready(self) -> bool:
        return self._event.is_set() and not self._is_abandoned

    def wait(self, timeout: float | None = None) -> None:
        if not self._event.is_set():
            self._jobs.check_process()
            if self._jobs.are_abandoned:  # It may have been made too late to be told.
                self._abandon()
            self._event.wait(timeout)

    def get(self, timeout: float | None = None) -> Any:
        self.wait(timeout)
        if not self.ready():
            raise self._jobs.no_result(timeout)
        if self._success:
            return self._value
        raise self._value


class MapResult(ApplyResult, _Map):  # type: ignore[misc]
    pass


class IMapIterator(_IMap):  # type: ignore[misc]
    """With a `buffersize`, each result that is read lets one more task be sent."""

    _read_one_more: Callable[[], None] | None = None
    _read_no_more: Callable[[], None] | None = None

    def __init__(self, jobs: Jobs, pool: object) -> None:
        self._jobs = jobs
        super().__init__(pool)

    def _abandon(self) -> None:
        with self._cond:
            self._cond.notify_all()

    def _has_news(self) -> bool:
        return bool(self._items) or self._index == self._length or self._jobs.are_abandoned

    def next(self, timeout: float | None = None) -> Any:
        if not self._items and self._index != self._length:
            self._jobs.check_process()
        with self._cond:
            if not self._items:
                self._cond.wait_for(self._has_news, timeout)
            if self._index == self._length:  # Only one reader has been told.
                self._cond.notify_all()
            if not self._items:
                is_complete = self._index == self._length
                raise StopIteration if is_complete else self._jobs.no_result(timeout)
            has_returned, value = self._items.popleft()
        if self._read_one_more:
            self._read_one_more()
        if has_returned:
            return value
        if isinstance(value, StopIteration):
            raise RuntimeError("a task raised StopIteration") from value
        raise value

    __next__ = next


class IMapUnorderedIterator(IMapIterator, _IMapUnordered):  # type: ignore[misc]
    pass
