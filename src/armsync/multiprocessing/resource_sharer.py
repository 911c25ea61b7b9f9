"""The standard library's multiprocessing.resource_sharer."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.resource_sharer import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
