"""The tests that count descriptors and memory depend on these helpers."""

import gc
import threading
import time
import weakref

import pytest

from garbage import collect_garbage
from support import PATIENCE

pytestmark = pytest.mark.python_alone


class Cycle:
    def __init__(self):
        self.itself = self


def is_a_cycle_collected():
    reference = weakref.ref(Cycle())
    collect_garbage()
    return reference() is None


@pytest.fixture
def another_thread_collecting(crew, monkeypatch):
    """Its collection stands still until something waits for it."""
    begun, awaited = threading.Event(), threading.Event()

    def collect():
        weakref.finalize(Cycle(), lambda: (begun.set(), awaited.wait(PATIENCE)))
        collect_garbage()

    monkeypatch.setattr(time, "sleep", lambda _: awaited.set())
    gc.disable()  # Or this thread might be the one to find the cycle.
    collector = crew.thread(collect)
    assert begun.wait(PATIENCE)
    gc.enable()
    yield
    awaited.set()
    collector.result()


def test_a_collection_is_not_skipped_for_another_threads(another_thread_collecting):
    assert is_a_cycle_collected()


def test_a_child_is_not_forked_in_the_middle_of_one(another_thread_collecting, crew):
    assert crew.process(lambda: gc.isenabled() and is_a_cycle_collected()).result()
    assert gc.isenabled()
