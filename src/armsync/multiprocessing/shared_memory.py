"""The standard library's multiprocessing.shared_memory."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.shared_memory import *
else:
    from multiprocessing import shared_memory

    sys.modules[__name__] = shared_memory
