"""The standard library's multiprocessing.reduction."""

import sys

from .._typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.reduction import *  # noqa: F403
else:
    from multiprocessing import reduction

    sys.modules[__name__] = reduction
