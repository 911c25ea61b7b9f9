"""The standard library's multiprocessing.reduction."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.reduction import *
else:
    from multiprocessing import reduction

    sys.modules[__name__] = reduction
