"""multiprocessing.pool, with Pool on armsync."""

from multiprocessing import pool as _standard

from .._typing import TYPE_CHECKING
from ._errors import LoadError as LoadError
from ._errors import WorkerDiedError as WorkerDiedError

if TYPE_CHECKING:
    from multiprocessing.pool import *  # noqa: F403
    from multiprocessing.pool import CLOSE as CLOSE
    from multiprocessing.pool import INIT as INIT
    from multiprocessing.pool import RUN as RUN
    from multiprocessing.pool import TERMINATE as TERMINATE
    from multiprocessing.pool import ApplyResult as ApplyResult
    from multiprocessing.pool import AsyncResult as AsyncResult
    from multiprocessing.pool import IMapIterator as IMapIterator
    from multiprocessing.pool import IMapUnorderedIterator as IMapUnorderedIterator
    from multiprocessing.pool import MapResult as MapResult
else:
    from ._facade import falling_back_on as _falling_back_on
    from ._pool import Pool  # noqa: F401

    __all__ = list(_standard.__all__)
    __getattr__ = _falling_back_on(_standard)
