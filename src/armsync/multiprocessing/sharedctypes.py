"""multiprocessing.sharedctypes, with its values in armsync's memory."""

from multiprocessing import sharedctypes as _standard

from .._typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.sharedctypes import *  # noqa: F403
    from multiprocessing.sharedctypes import Synchronized as Synchronized
    from multiprocessing.sharedctypes import SynchronizedArray as SynchronizedArray
    from multiprocessing.sharedctypes import SynchronizedBase as SynchronizedBase
    from multiprocessing.sharedctypes import SynchronizedString as SynchronizedString
else:
    from ._facade import falling_back_on as _falling_back_on
    from ._values import Array, RawArray, RawValue, Value, copy, synchronized  # noqa: F401

    __all__ = list(_standard.__all__)
    __getattr__ = _falling_back_on(_standard)
