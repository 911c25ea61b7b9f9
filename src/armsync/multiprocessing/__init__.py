"""multiprocessing, with its locks, queues, shared values and pools on armsync.

    import armsync.multiprocessing as mp

Process, Pipe, Manager and the rest are the standard library's own, and so is the choice of a start
method. To a type checker the whole module is the standard one, and so is each submodule, so a
program's annotations mean the same whichever of the two they name.
"""

import multiprocessing as _standard
from importlib import import_module as _import_module
from importlib import util as _importlib_util
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from concurrent.futures import ProcessPoolExecutor as ProcessPoolExecutor
    from multiprocessing import *

    from . import connection as connection
    from . import context as context
    from . import dummy as dummy
    from . import managers as managers
    from . import pool as pool
    from . import process as process
    from . import queues as queues
    from . import reduction as reduction
    from . import resource_tracker as resource_tracker
    from . import shared_memory as shared_memory
    from . import sharedctypes as sharedctypes
    from . import synchronize as synchronize
    from . import util as util
else:
    from . import _context, context, pool, queues, synchronize

    __all__ = list(_standard.__all__)
    globals().update({name: getattr(_context.DEFAULT, name) for name in __all__})

    def __getattr__(name: str) -> object:
        """Import a submodule at first use. Those that have no file here are the standard ones."""
        if name == "ProcessPoolExecutor":  # As in concurrent.futures, it is loaded at first use.
            return _import_module(f"{__name__}._pools.executor").ProcessPoolExecutor
        if name.isidentifier() and name[0] != "_":
            for package in (__name__, _standard.__name__):
                if _importlib_util.find_spec(f"{package}.{name}"):
                    return globals().setdefault(name, _import_module(f"{package}.{name}"))
        if name.isupper() and hasattr(_standard, name):
            return getattr(_standard, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def install() -> None:
    """Make `multiprocessing` and `concurrent.futures` give armsync's classes, in children too.

    Call it before the program imports anything that uses them. It cannot be undone.
    """
    from . import _install

    _install.install()
