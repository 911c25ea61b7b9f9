"""The standard library's multiprocessing.util."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.util import *
else:
    from multiprocessing import util

    sys.modules[__name__] = util
