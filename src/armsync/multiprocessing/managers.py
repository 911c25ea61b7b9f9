"""The standard library's multiprocessing.managers."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiprocessing.managers import *
    from multiprocessing.managers import BaseProxy as BaseProxy
    from multiprocessing.managers import DictProxy as DictProxy
    from multiprocessing.managers import ListProxy as ListProxy
    from multiprocessing.managers import Namespace as Namespace
    from multiprocessing.managers import ValueProxy as ValueProxy
else:
    from armsync.multiprocessing._aliases import alias

    alias(__name__)
