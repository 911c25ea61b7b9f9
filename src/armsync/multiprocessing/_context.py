"""The contexts."""

import multiprocessing
from collections.abc import Callable, Iterable, Sequence
from multiprocessing import context as standard
from typing import Any

from . import pool, queues, synchronize
from ._stdlib import DEFAULT_CONTEXT, Twin

_PUBLIC = "armsync.multiprocessing.context"


class BaseContext(Twin, standard.BaseContext):
    """Makes armsync's objects in place of the standard library's."""

    __module__ = _PUBLIC

    def get_context(self, method: str | None = None) -> Any:
        if method is None:
            return self
        return _context_for(method)

    def freeze_support(self) -> None:
        """PyInstaller replaces the standard module's. Without that, each child would run main."""
        theirs = multiprocessing.freeze_support
        if isinstance(getattr(theirs, "__self__", None), standard.BaseContext):  # It may be this.
            theirs = DEFAULT_CONTEXT.freeze_support
        theirs()

    def Lock(self) -> Any:
        return synchronize.Lock(ctx=self.get_context())

    def RLock(self) -> Any:
        return synchronize.RLock(ctx=self.get_context())

    def Semaphore(self, value: int = 1) -> Any:
        return synchronize.Semaphore(value, ctx=self.get_context())

    def BoundedSemaphore(self, value: int = 1) -> Any:
        return synchronize.BoundedSemaphore(value, ctx=self.get_context())

    def Condition(self, lock: Any = None) -> Any:
        return synchronize.Condition(lock, ctx=self.get_context())

    def Event(self) -> Any:
        return synchronize.Event(ctx=self.get_context())

    def Barrier(
        self,
        parties: int,
        action: Callable[..., object] | None = None,
        timeout: float | None = None,
    ) -> Any:
        return synchronize.Barrier(parties, action, timeout, ctx=self.get_context())

    def Queue(self, maxsize: int = 0) -> Any:
        return queues.Queue(maxsize, ctx=self.get_context())

    def JoinableQueue(self, maxsize: int = 0) -> Any:
        return queues.JoinableQueue(maxsize, ctx=self.get_context())

    def SimpleQueue(self) -> Any:
        return queues.SimpleQueue(ctx=self.get_context())

    def Pool(
        self,
        processes: int | None = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
        maxtasksperchild: int | None = None,
    ) -> Any:
        return pool.Pool(
            processes, initializer, initargs, maxtasksperchild, context=self.get_context()
        )

    def RawValue(self, typecode_or_type: Any, *args: Any) -> Any:
        return _values().RawValue(typecode_or_type, *args)

    def RawArray(self, typecode_or_type: Any, size_or_initializer: int | Sequence[Any]) -> Any:
        return _values().RawArray(typecode_or_type, size_or_initializer)

    def Value(self, typecode_or_type: Any, *args: Any, lock: Any = True) -> Any:
        return _values().Value(typecode_or_type, *args, lock=lock, ctx=self.get_context())

    def Array(
        self, typecode_or_type: Any, size_or_initializer: int | Sequence[Any], *, lock: Any = True
    ) -> Any:
        return _values().Array(
            typecode_or_type, size_or_initializer, lock=lock, ctx=self.get_context()
        )


class ForkContext(BaseContext, standard.ForkContext):
    __module__ = _PUBLIC


class SpawnContext(BaseContext, standard.SpawnContext):
    __module__ = _PUBLIC


class ForkServerContext(BaseContext, standard.ForkServerContext):
    __module__ = _PUBLIC


class DefaultContext(BaseContext, standard.DefaultContext):
    """Has no start method of its own, so the two modules can never disagree on it."""

    __module__ = _PUBLIC

    def __init__(self) -> None:
        pass

    def get_context(self, method: str | None = None) -> Any:
        return _context_for(method)

    def get_start_method(self, allow_none: bool = False) -> Any:
        return DEFAULT_CONTEXT.get_start_method(allow_none)

    def set_start_method(self, method: str | None, force: bool = False) -> None:
        DEFAULT_CONTEXT.set_start_method(method, force)

    def get_all_start_methods(self) -> list[str]:
        return list(DEFAULT_CONTEXT.get_all_start_methods())


def _values() -> Any:
    """As in the standard library, only a program that shares values needs ctypes."""
    from . import sharedctypes

    return sharedctypes


def _context_for(method: str | None) -> Any:
    """A start method that another library has added, as joblib does, keeps its own context."""
    theirs = DEFAULT_CONTEXT.get_context(method)
    return _BY_METHOD.get(theirs.get_start_method(), theirs)


_BY_METHOD = {"fork": ForkContext(), "spawn": SpawnContext(), "forkserver": ForkServerContext()}
DEFAULT = DefaultContext()
