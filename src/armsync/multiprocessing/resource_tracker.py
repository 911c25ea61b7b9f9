"""The standard library's multiprocessing.resource_tracker."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.resource_tracker import *
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
