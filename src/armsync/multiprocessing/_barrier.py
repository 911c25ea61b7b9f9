"""Barrier: the standard class, around a native one."""

from __future__ import annotations

import threading
from collections.abc import Callable
from multiprocessing import synchronize as standard
from typing import Any

from .. import _native
from .._base import checks
from .._shm.format import Kind
from ._anonymous import Anonymous

_MOST_PARTIES = 2**31 - 1


@_native.adopt_methods
class _Meeting(_native.Barrier, Anonymous):
    __slots__ = ("_action", "_timeout")

    _action: Callable[[], object] | None
    _timeout: float | None


class Barrier(standard.Barrier, threading.Barrier):
    """A meeting point for `parties` threads or processes."""

    __module__ = "armsync.multiprocessing.synchronize"

    def __init__(
        self,
        parties: int,
        action: Callable[[], object] | None = None,
        timeout: float | None = None,
        *,
        ctx: object = None,
    ) -> None:
        self._parties = checks.integer("parties", parties)
        # The standard one takes a number that can never arrive, and waits for it.
        awaited = self._parties if 0 < self._parties < _MOST_PARTIES else _MOST_PARTIES
        self._set_up(_Meeting._anew(Kind.Barrier, (awaited,)), action or None, timeout)

    def _set_up(self, meeting: _Meeting, action: Any, timeout: float | None) -> None:
        self._armsync, meeting._action, meeting._timeout = meeting, action, timeout

    def __getstate__(self) -> Any:
        return self._parties, self._armsync, self._armsync._action, self._armsync._timeout

    def __setstate__(self, state: Any) -> None:
        self._parties, *rest = state
        self._set_up(*rest)

    def wait(self, timeout: float | None = None) -> int:
        return self._armsync.wait(timeout)

    def reset(self) -> None:
        self._armsync.reset()

    def abort(self) -> None:
        self._armsync.abort()

    @property
    def parties(self) -> int:
        return self._parties

    @property
    def n_waiting(self) -> int:
        return self._armsync.n_waiting

    @property
    def broken(self) -> bool:
        return self._armsync.broken
