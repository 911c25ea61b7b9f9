"""multiprocessing.queues, with its classes on armsync."""

from multiprocessing import queues as _standard
from multiprocessing.queues import *
from typing import TYPE_CHECKING

if not TYPE_CHECKING:
    from ._queues import JoinableQueue, Queue, SimpleQueue

    __getattr__ = _standard.__getattribute__
