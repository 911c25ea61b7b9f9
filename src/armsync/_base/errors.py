"""The library's exceptions and warnings."""

import queue
import sys


class Error(Exception):
    """The base of armsync's own exceptions."""

    __module__ = "armsync"


class LayoutError(Error):
    """Shared memory is not what was asked for: another kind, size or format, or damaged."""

    __module__ = "armsync"


class UnsupportedError(Error):
    """This CPU or kernel does not offer the operation."""

    __module__ = "armsync"


class ServiceError(Error):
    """A server has failed a request, and this is the text of that."""

    __module__ = "armsync"


class ServerDied(Error):
    """The server died, or dropped the request, after accepting it. The request may have run."""

    __module__ = "armsync"


class OwnerDiedWarning(Error, RuntimeWarning):
    """A lock was taken over from a process that died, so what it guards may be half changed."""

    __module__ = "armsync"


if sys.version_info >= (3, 13):
    ShutDown = queue.ShutDown
else:

    class ShutDown(Error):
        """The queue has been shut down. From Python 3.13 on, this is queue.ShutDown."""

        __module__ = "armsync"
