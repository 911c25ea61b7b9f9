"""multiprocessing.queues, with its classes on armsync."""

from .._typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.queues import *  # noqa: F403
else:
    from ._facade import replacing as _replacing

    __getattr__, __dir__ = _replacing("queues", _queues="JoinableQueue Queue SimpleQueue")
