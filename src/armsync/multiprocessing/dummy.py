"""The standard library's multiprocessing.dummy."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.dummy import *
else:
    from multiprocessing import dummy

    sys.modules[__name__] = dummy
