"""The standard library's multiprocessing.heap."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.heap import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
