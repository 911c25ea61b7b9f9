"""The standard library's multiprocessing.process."""

import sys

from .._typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.process import *  # noqa: F403
else:
    from multiprocessing import process

    sys.modules[__name__] = process
