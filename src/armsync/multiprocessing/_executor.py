"""The queue of tasks for a ProcessPoolExecutor that has one of our contexts."""

from __future__ import annotations

import functools

from .. import _native, _stdlib
from .._memory.format import ELASTIC, Kind
from .._typing import Any
from ._channel import UNBOUNDED, Items

_Standard: Any = _stdlib.executor_queue()


class TaskQueue(_stdlib.BesideThePipe, _Standard):  # type: ignore[misc]
    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        _native.prepare_pickling()
        self._armsync = Items._anew(Kind.Queue, (ELASTIC, UNBOUNDED))  # The executor bounds it.

    def __getstate__(self) -> Any:
        return super().__getstate__(), self._armsync

    def __setstate__(self, state: Any) -> None:
        standard, self._armsync = state
        super().__setstate__(standard)
        _native.prepare_pickling()  # Now, and not inside a get() that has a task to lose.


@functools.cache
def serve(context_type: type) -> None:
    """The executor calls the standard class by name, so it is that class that has to choose."""

    def choose(cls: type, /, *args: Any, ctx: object = None, **keywords: Any) -> Any:
        owner = getattr(getattr(ctx, "Lock", None), "__self__", None)  # ctx may be the module.
        is_ours = cls is _Standard and isinstance(owner, context_type)
        return object.__new__(TaskQueue if is_ours else cls)

    _Standard.__new__ = staticmethod(choose)
