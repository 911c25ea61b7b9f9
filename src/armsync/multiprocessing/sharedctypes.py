"""multiprocessing.sharedctypes, with its values in armsync's memory."""

from armsync.multiprocessing._aliases import check_name as _check_name

_check_name(__name__)

from multiprocessing import sharedctypes as _standard
from multiprocessing.sharedctypes import *
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.sharedctypes import Synchronized as Synchronized
    from multiprocessing.sharedctypes import SynchronizedArray as SynchronizedArray
    from multiprocessing.sharedctypes import SynchronizedBase as SynchronizedBase
    from multiprocessing.sharedctypes import SynchronizedString as SynchronizedString
else:
    from ._values import Array, RawArray, RawValue, Value, copy, synchronized

    __getattr__ = _standard.__getattribute__
