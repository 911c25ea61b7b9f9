"""The standard library's multiprocessing.popen_forkserver."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.popen_forkserver import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
