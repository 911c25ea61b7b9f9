"""multiprocessing.queues, with its classes on armsync."""

from multiprocessing import queues as _standard
from multiprocessing.queues import *
from typing import TYPE_CHECKING

if not TYPE_CHECKING:
    from ._pickling import look_also_in as _look_also_in
    from ._queues import JoinableQueue, Queue, SimpleQueue

    _look_also_in(globals())
    __getattr__ = _standard.__getattribute__
