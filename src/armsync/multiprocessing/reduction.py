"""The standard library's multiprocessing.reduction."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.reduction import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
