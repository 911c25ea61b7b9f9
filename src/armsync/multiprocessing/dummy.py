"""The standard library's multiprocessing.dummy."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.dummy import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
    alias(f"{__name__}.connection")
