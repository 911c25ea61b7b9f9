"""The standard library's multiprocessing.popen_fork."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.popen_fork import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
