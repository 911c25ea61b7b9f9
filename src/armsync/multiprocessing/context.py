"""multiprocessing.context, with contexts that make armsync's objects."""

from multiprocessing import context as _standard
from multiprocessing.context import *
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.context import AuthenticationError as AuthenticationError
    from multiprocessing.context import BaseContext as BaseContext
    from multiprocessing.context import BufferTooShort as BufferTooShort
    from multiprocessing.context import DefaultContext as DefaultContext
    from multiprocessing.context import ForkContext as ForkContext
    from multiprocessing.context import ForkProcess as ForkProcess
    from multiprocessing.context import ForkServerContext as ForkServerContext
    from multiprocessing.context import ForkServerProcess as ForkServerProcess
    from multiprocessing.context import Process as Process
    from multiprocessing.context import ProcessError as ProcessError
    from multiprocessing.context import SpawnContext as SpawnContext
    from multiprocessing.context import SpawnProcess as SpawnProcess
    from multiprocessing.context import TimeoutError as TimeoutError
else:
    from ._context import BaseContext, DefaultContext, ForkContext, ForkServerContext, SpawnContext

    __getattr__ = _standard.__getattribute__
