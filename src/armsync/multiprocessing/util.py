"""The standard library's multiprocessing.util."""

import sys

from .._typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.util import *  # noqa: F403
else:
    from multiprocessing import util

    sys.modules[__name__] = util
