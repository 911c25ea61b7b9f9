"""multiprocessing.pool, without the imports that only its own threads and workers use.

Our Pool inherits its calls and replaces the rest. `traceback` and `connection`, with all that they
import, take longer to load than armsync does. So while the module loads, each has a stand-in in
sys.modules, and nobody but that module sees it. A standard Pool imports `connection` for its pipes
before it starts a worker, and that gives the module the real ones.
"""

import sys
from types import ModuleType

from .._late_bases import can_wait_for, imported, when_imported
from .._typing import Any

_POOL, _CONNECTION = "multiprocessing.pool", "multiprocessing.connection"


class _StandIn(ModuleType):
    """Any use of it imports the real module, in case another Python's pool asks for more."""

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # The import system asks.
            raise AttributeError(name)
        self.withdraw()
        return getattr(imported(self.__name__), name)


class _Connection(_StandIn):
    def wait(self, *args: Any, **keywords: Any) -> Any:
        return self.__getattr__("wait")(*args, **keywords)


def _hand_over(connection: ModuleType) -> None:
    if pool := sys.modules.get(_POOL):
        vars(pool).update(wait=connection.wait, traceback=imported("traceback"))


def load() -> ModuleType:
    if can_wait_for(_POOL) and can_wait_for(_CONNECTION):
        stand_ins = _StandIn("traceback"), _Connection(_CONNECTION)
        try:
            for each in stand_ins:
                sys.modules.setdefault(each.__name__, each)
            imported(_POOL)
        finally:
            for each in stand_ins:
                each.withdraw()
        when_imported(_CONNECTION, _hand_over)
    return imported(_POOL)
