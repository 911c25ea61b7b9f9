"""csrc/python/lab/stress.c, which is a second module in the library of armsync._native."""

import importlib.machinery
import importlib.util
from typing import Protocol, cast

from ... import _native


class _Stress(Protocol):
    def name(self, workout: int, /) -> str | None: ...
    def run(
        self, workout: int, cpus: tuple[int, ...], spins: bool, nanoseconds: int, /
    ) -> tuple[int, str]: ...
    def end_with_parent(self) -> None: ...


def _load() -> _Stress:
    loader = importlib.machinery.ExtensionFileLoader("armsync._stress", str(_native.__file__))
    spec = importlib.machinery.ModuleSpec(loader.name, loader, origin=loader.path)
    module = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return cast(_Stress, module)


stress = _load()
