"""Memory orders. The native module knows each by its identity."""

import enum

from .. import _native


class Order(enum.Enum):
    """How an atomic operation is ordered with this thread's other accesses, as in C11."""

    __module__ = "armsync"

    RELAXED = 0
    ACQUIRE = 1
    RELEASE = 2
    ACQ_REL = 3
    SEQ_CST = 4


_native.set_orders(*Order)
