"""The contexts. Like the standard ones, they import a class when it is first asked for.

Every spawned child imports this with the program's main module, whether or not it needs a context.
"""

import functools
import multiprocessing
import sys
from collections.abc import Callable, Iterable, Sequence
from multiprocessing import context as standard

from .._typing import Any


class BaseContext(standard.BaseContext):
    """Makes armsync's objects in place of the standard library's."""

    def __repr__(self) -> str:
        """Names the public module. A pickle names this one, which it need not import."""
        return super().__repr__().replace(__name__, f"{__package__}.context", 1)

    def get_context(self, method: str | None = None) -> Any:
        if method is None:
            return self
        return _context_for(method)

    def get_start_method(self, allow_none: bool = False) -> Any:
        _serve_executors()
        return super().get_start_method(allow_none)

    def freeze_support(self) -> None:
        """PyInstaller replaces the standard module's. Without that, each child would run main."""
        multiprocessing.freeze_support()

    def _for_new_object(self) -> Any:
        """As in the standard library, the first object settles the default start method."""
        context = self.get_context()
        if isinstance(context, ForkServerContext):
            _module("_preloading").preload_objects()
        return context

    def Lock(self) -> Any:
        return _module("_locks").Lock(ctx=self._for_new_object())

    def RLock(self) -> Any:
        return _module("_locks").RLock(ctx=self._for_new_object())

    def Semaphore(self, value: int = 1) -> Any:
        return _module("_semaphores").Semaphore(value, ctx=self._for_new_object())

    def BoundedSemaphore(self, value: int = 1) -> Any:
        return _module("_semaphores").BoundedSemaphore(value, ctx=self._for_new_object())

    def Condition(self, lock: Any = None) -> Any:
        return _module("_condition").Condition(lock, ctx=self._for_new_object())

    def Event(self) -> Any:
        return _module("_event").Event(ctx=self._for_new_object())

    def Barrier(
        self,
        parties: int,
        action: Callable[..., object] | None = None,
        timeout: float | None = None,
    ) -> Any:
        return _module("_barrier").Barrier(parties, action, timeout, ctx=self._for_new_object())

    def Queue(self, maxsize: int = 0) -> Any:
        return _module("_queues").Queue(maxsize, ctx=self._for_new_object())

    def JoinableQueue(self, maxsize: int = 0) -> Any:
        return _module("_queues").JoinableQueue(maxsize, ctx=self._for_new_object())

    def SimpleQueue(self) -> Any:
        return _module("_queues").SimpleQueue(ctx=self._for_new_object())

    def Pool(
        self,
        processes: int | None = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
        maxtasksperchild: int | None = None,
    ) -> Any:
        return _module("_pool").Pool(
            processes, initializer, initargs, maxtasksperchild, context=self._for_new_object()
        )

    def RawValue(self, typecode_or_type: Any, *args: Any) -> Any:
        return _module("_values").RawValue(typecode_or_type, *args)

    def RawArray(self, typecode_or_type: Any, size_or_initializer: int | Sequence[Any]) -> Any:
        return _module("_values").RawArray(typecode_or_type, size_or_initializer)

    def Value(self, typecode_or_type: Any, *args: Any, lock: Any = True) -> Any:
        return _module("_values").Value(
            typecode_or_type, *args, lock=lock, ctx=self._for_new_object()
        )

    def Array(
        self, typecode_or_type: Any, size_or_initializer: int | Sequence[Any], *, lock: Any = True
    ) -> Any:
        return _module("_values").Array(
            typecode_or_type, size_or_initializer, lock=lock, ctx=self._for_new_object()
        )


class ForkContext(BaseContext, standard.ForkContext):
    pass


class SpawnContext(BaseContext, standard.SpawnContext):
    pass


class ForkServerContext(BaseContext, standard.ForkServerContext):
    pass


class DefaultContext(BaseContext, standard.DefaultContext):
    """Has no start method of its own, so the two modules can never disagree on it."""

    def __init__(self) -> None:
        pass

    def get_context(self, method: str | None = None) -> Any:
        return _context_for(method)

    def get_start_method(self, allow_none: bool = False) -> Any:
        _serve_executors()
        return multiprocessing.get_start_method(allow_none)

    def set_start_method(self, method: str | None, force: bool = False) -> None:
        multiprocessing.set_start_method(method, force)
        if method is not None:
            _context_for(method)

    def get_all_start_methods(self) -> list[str]:
        return multiprocessing.get_all_start_methods()


@functools.cache
def _module(name: str) -> Any:
    __import__(f"{__package__}.{name}")
    return sys.modules[f"{__package__}.{name}"]


def _context_for(method: str | None) -> BaseContext:
    method = multiprocessing.get_context(method).get_start_method()
    if method == "forkserver":
        _module("_preloading").preload_contexts()
    return _BY_METHOD[method]


def _serve_executors() -> None:
    """An executor asks its context for the start method just before it makes its queue of tasks."""
    if "concurrent.futures.process" not in sys.modules:
        return
    try:
        executors = _module("_executor")
    except (ImportError, OSError):  # After a chroot, say. The standard queue will do.
        return
    executors.serve(BaseContext)


_BY_METHOD = {"fork": ForkContext(), "spawn": SpawnContext(), "forkserver": ForkServerContext()}
DEFAULT = DefaultContext()
