"""The standard library's multiprocessing.dummy."""

import sys

from .._typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.dummy import *  # noqa: F403
else:
    from multiprocessing import dummy

    sys.modules[__name__] = dummy
