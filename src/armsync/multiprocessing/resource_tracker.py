"""The standard library's multiprocessing.resource_tracker."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.resource_tracker import *
else:
    from multiprocessing import resource_tracker

    sys.modules[__name__] = resource_tracker
