"""For the submodules that are second names for the standard ones."""

import importlib
import sys

_PREFIX = "armsync."


def check_name(name: str) -> None:
    """With this package put into sys.modules as multiprocessing, its files hide the standard's."""
    if not name.startswith(_PREFIX):
        raise ImportError(
            f"cannot import {name}, because sys.modules has armsync.multiprocessing under the "
            f"standard package's name. Call armsync.multiprocessing.install() in place of that"
        )


def alias(name: str) -> None:
    check_name(name)
    sys.modules[name] = importlib.import_module(name.removeprefix(_PREFIX))
