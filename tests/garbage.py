"""Collecting garbage beside other threads.

CPython runs one collection at a time, and a finalizer or a callback can give up the GIL in the
middle of one. Until that collection ends, `gc.collect()` returns without doing anything. In a child
that is forked meanwhile, it never ends.
"""

import contextlib
import gc
import threading
import time


def collect_garbage(generation=2):
    """Returns once this thread has run a collection of its own."""

    def note(_, info):
        seen.add((threading.get_ident(), info["generation"]))

    seen = set()
    gc.callbacks.append(note)
    try:
        while True:
            gc.collect(generation)  # noqa: TID251
            if (threading.get_ident(), generation) in seen:
                return
            time.sleep(0.001)
    finally:
        gc.callbacks.remove(note)


@contextlib.contextmanager
def between_collections():
    """No collection is under way in the block, so a child forked there can have its own."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        collect_garbage(0)
        yield
    finally:
        if was_enabled:
            gc.enable()
