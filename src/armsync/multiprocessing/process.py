"""The standard library's multiprocessing.process."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.process import *
else:
    from multiprocessing import process

    sys.modules[__name__] = process
