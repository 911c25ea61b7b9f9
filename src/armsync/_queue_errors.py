"""What a queue raises. It stands apart from the other errors, which do not need `queue`."""

import queue
import sys

from . import _native
from ._errors import Error

if sys.version_info >= (3, 13):
    ShutDown = queue.ShutDown
else:

    class ShutDown(Error):
        """The queue has been shut down. From Python 3.13 on, this is queue.ShutDown."""

        __module__ = "armsync"


_native.set_queue_errors(queue.Full, queue.Empty, ShutDown)
