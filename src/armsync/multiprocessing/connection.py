"""The standard library's multiprocessing.connection."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.connection import *
    from multiprocessing.connection import Connection as Connection
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
