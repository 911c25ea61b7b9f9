"""The standard library's multiprocessing.connection."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.connection import *
    from multiprocessing.connection import Connection as Connection
else:
    from multiprocessing import connection

    sys.modules[__name__] = connection
