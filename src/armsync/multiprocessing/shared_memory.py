"""The standard library's multiprocessing.shared_memory."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.shared_memory import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
