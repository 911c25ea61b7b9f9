"""What a fork server imports once, so that each of its children need not."""

import functools
from collections.abc import Callable

from .. import _stdlib
from .._late_bases import when_imported


def _preloader(*modules: str) -> Callable[[], None]:
    action = functools.partial(_stdlib.preload_in_fork_server, modules)
    return functools.partial(when_imported, "multiprocessing.forkserver", action)


# A child imports the program's main module, and with that this package.
preload_contexts = _preloader("armsync.multiprocessing", __name__)
_FOR_OBJECTS = "_barrier _condition _event _facade _queues _semaphores _worker"
preload_objects = _preloader(
    "armsync._everyday", *(f"{__package__}.{name}" for name in _FOR_OBJECTS.split())
)
