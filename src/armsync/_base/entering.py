"""A lock's __enter__ for Python 3.14, where Ctrl-C could otherwise leave the lock held.

That version looks for signals after a built-in __enter__ has returned, and before the block that
would release the lock has begun (CPython's gh-148874). It does not look after a step of a `for`,
nor after a Python function returns. So the lock is taken by the one, inside the other.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable


def without_a_gap(enter: Callable[[], bool]) -> Callable[[], bool]:
    turns = map(operator.call, itertools.repeat(enter))

    def __enter__() -> bool:
        for taken in turns:
            return taken
        raise StopIteration  # From on_owner_died, which the loop took for its end.

    return __enter__
