"""multiprocessing.pool, without the imports that only its own threads and workers use.

Our Pool inherits its calls and replaces the rest. `traceback` and `connection`, with all that they
import, take longer to load than armsync does. So while the module loads, each has a stand-in in
sys.modules. The module is given the real ones as soon as anything imports `connection`, which a
standard Pool is made to do before it starts a worker or a thread.
"""

import sys
from types import ModuleType

from .. import _stdlib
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
        when_imported(_CONNECTION, _stdlib.give_pool_its_imports)
        _stdlib.before_a_standard_pool(lambda: imported(_CONNECTION))
    return imported(_POOL)
