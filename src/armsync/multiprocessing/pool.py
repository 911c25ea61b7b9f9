"""multiprocessing.pool, with Pool on armsync."""

from multiprocessing import pool as _standard
from multiprocessing.pool import *
from typing import TYPE_CHECKING

from ._pools.errors import LoadError as LoadError
from ._pools.errors import WorkerDiedError as WorkerDiedError

if TYPE_CHECKING:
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
    from ._pools.pool import Pool

    __getattr__ = _standard.__getattribute__
