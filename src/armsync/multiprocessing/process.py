"""The standard library's multiprocessing.process."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.process import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
