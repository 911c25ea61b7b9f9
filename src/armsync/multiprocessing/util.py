"""The standard library's multiprocessing.util."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.util import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
