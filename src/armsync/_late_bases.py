"""Base classes from multiprocessing that do not have to be imported first.

Its modules of locks, queues and values bring tempfile, shutil and subprocess with them, which takes
longer than all that armsync imports. Ours need their classes only for isinstance, and nobody can
ask that without the module. So until it is imported, our class has an empty stand-in for a base,
and the import makes the standard class the base of that. An entry of sys.meta_path watches for it.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from types import ModuleType

from ._typing import Any

# Making a standard object imports these, and programs use them as attributes on the strength of it.
_IMPLIED = "connection", "heap", "queues", "sharedctypes", "synchronize", "util"

_actions: dict[str, list[Callable[[ModuleType], None]]] = {}


def imported(name: str) -> ModuleType:
    __import__(name)
    return sys.modules[name]


class _Loader:
    """Runs the actions before the module's import ends, and so before any thread can use it."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__spec__.loader = module.__loader__ = self._loader
        self._loader.exec_module(module)
        for action in _actions.pop(module.__name__, ()):
            action(module)


class _Finder:
    """It finds nothing itself, and stays for good, since another thread may be reading the list."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name not in _actions:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
                return spec
        return None


_finder = _Finder()


def _implied_module(name: str) -> ModuleType:
    if name not in _IMPLIED:
        raise AttributeError(f"module 'multiprocessing' has no attribute {name!r}")
    return imported(f"multiprocessing.{name}")


def can_wait_for(name: str) -> bool:
    """Another thread could be importing it already, unseen."""
    return name not in sys.modules and threading.active_count() == 1


def when_imported(name: str, action: Callable[[ModuleType], None]) -> None:
    """Call `action` with that module of multiprocessing, before anybody else can use it."""
    if not can_wait_for(name):
        return action(imported(name))
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)
        # Not a global: the finder would keep the package alive into the slow last steps of an exit.
        vars(imported("multiprocessing")).setdefault("__getattr__", _implied_module)
    if action not in _actions.setdefault(name, []):
        _actions[name].append(action)


class _Unadopted:
    """The base of a stand-in, until the standard class takes its place."""

    _standard_module: str

    def __repr__(self) -> str:
        name = self._standard_module
        try:
            imported(name)
        except (ImportError, OSError):  # After a chroot, say, or at exit.
            return object.__repr__(self)
        standard: Any = next((cls for cls in type(self).__mro__ if cls.__module__ == name), object)
        return str(standard.__repr__(self))


class Bases:
    """Stands for a module of multiprocessing in a list of base classes."""

    def __init__(self, name: str) -> None:
        self._name = f"multiprocessing.{name}"

    def __getattr__(self, name: str) -> Any:
        if not can_wait_for(self._name):
            return getattr(imported(self._name), name)
        stand_in = type(name, (_Unadopted,), {"_standard_module": self._name})

        def adopt(module: ModuleType) -> None:
            stand_in.__bases__ = (getattr(module, name),)

        when_imported(self._name, adopt)
        return vars(self).setdefault(name, stand_in)
