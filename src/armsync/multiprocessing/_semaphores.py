"""The semaphores. Each is a native handle and an instance of the standard class."""

from __future__ import annotations

import errno
from multiprocessing import synchronize as standard
from typing import TYPE_CHECKING

from .. import _native
from .._base import checks
from .._shm.format import Kind
from . import _stdlib
from ._anonymous import Anonymous

if TYPE_CHECKING:

    class _NativeSemaphore(_native.Handle): ...

else:
    _NativeSemaphore = _native._StandardSemaphore

_MOST_PERMITS = 2**31 - 1


@_native.adopt_methods
class Semaphore(_NativeSemaphore, Anonymous, _stdlib.PermitsAsSemLock, standard.Semaphore):
    """A count of permits."""

    if TYPE_CHECKING:

        def _add_permits(self, n: int) -> None: ...

    def __init__(self, value: int = 1, *, ctx: object = None) -> None:
        self._create_with(_permits(value), _MOST_PERMITS)

    def _create_with(self, value: int, most: int) -> None:
        self._allocate(Kind.Semaphore, (most + 1,))
        if value:
            self._add_permits(value)


class BoundedSemaphore(Semaphore, standard.BoundedSemaphore):
    """A Semaphore that raises ValueError rather than pass its initial value."""

    def __init__(self, value: int = 1, *, ctx: object = None) -> None:
        value = _permits(value)
        self._create_with(value, value)


def _permits(value: int) -> int:
    value = checks.integer("value", value)
    if value < 0:
        raise OSError(errno.EINVAL, "semaphore initial value must be >= 0")
    if value > _MOST_PERMITS:
        raise OverflowError(f"semaphore initial value must be at most {_MOST_PERMITS}")
    return value
