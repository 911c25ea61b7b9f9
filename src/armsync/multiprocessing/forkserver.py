"""The standard library's multiprocessing.forkserver."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.forkserver import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
