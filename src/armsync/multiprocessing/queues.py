"""multiprocessing.queues, with its classes on armsync."""

from multiprocessing import queues as _standard

from .._typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.queues import *  # noqa: F403
else:
    from ._facade import falling_back_on as _falling_back_on
    from ._queues import JoinableQueue, Queue, SimpleQueue  # noqa: F401

    __all__ = list(_standard.__all__)
    __getattr__ = _falling_back_on(_standard)
