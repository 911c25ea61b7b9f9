"""multiprocessing.sharedctypes, with its values in armsync's memory."""

from .._typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.sharedctypes import *  # noqa: F403
    from multiprocessing.sharedctypes import Synchronized as Synchronized
    from multiprocessing.sharedctypes import SynchronizedArray as SynchronizedArray
    from multiprocessing.sharedctypes import SynchronizedBase as SynchronizedBase
    from multiprocessing.sharedctypes import SynchronizedString as SynchronizedString
else:
    from ._facade import replacing as _replacing

    __getattr__, __dir__ = _replacing(
        "sharedctypes", _values="Array RawArray RawValue Value copy synchronized"
    )
