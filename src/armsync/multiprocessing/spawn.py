"""The standard library's multiprocessing.spawn."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.spawn import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
