"""Whatever stops a get or a batch, each item is in the queue, in its source or in the exception."""

import collections
import contextlib
import dataclasses
import os
import pickle
import queue
import signal
import sys
import threading

import numpy as np
import pytest

import armsync
from armsync import _native
from support import PATIENCE, TARGET, Crew, memory_for, objects_can_run_out, python, run

each_class = pytest.mark.parametrize("cls", [armsync.SpscQueue, armsync.Queue])

GETS = {
    "get": lambda q: q.get(timeout=PATIENCE),
    "get_nowait": lambda q: q.get_nowait(),
    "get_many": lambda q: q.get_many(5)[0],
    "get_async": lambda q: run(q.get_async()),
}
each_get = pytest.mark.parametrize("get", GETS.values(), ids=GETS)

# No memory.

LARGE = 40 * 2**20  # Above the size that malloc serves from memory that it already has.
limits_memory = pytest.mark.skipif(
    bool(TARGET) or "ASAN_OPTIONS" in os.environ,
    reason="a limit on address space does not work under qemu or AddressSanitizer",
)


def queue_for_large(cls):
    return cls(buffer_size=3 * LARGE)


def afresh(function, *arguments):
    """In a new interpreter, whose heap has no room left over from other tests."""
    program = f"import armsync, {__name__} as t; t.{function.__name__}({', '.join(arguments)})"
    python("-c", program, PYTHONPATH=os.pathsep.join(sys.path))


def starve_each_get(cls):
    for item in bytes(LARGE), np.zeros(LARGE, np.uint8):
        q = queue_for_large(cls)
        q.put_many(["small", item])
        with memory_for(LARGE // 4):
            assert q.get_many(5) == ["small"]
            for get in GETS.values():
                with pytest.raises(MemoryError, match="still in the queue"):
                    get(q)
        assert len(q.get_nowait()) == LARGE

    q.put(bytes(LARGE))
    with memory_for(LARGE // 4), q.receive() as view:
        assert len(view) == LARGE

    q.put([bytes(LARGE)])  # There is memory for its pickle, and not for the item as well.
    with memory_for(LARGE * 3 // 2), pytest.raises(MemoryError) as failure:
        q.get()
    assert q.empty() and failure.value.load_item() == [bytes(LARGE)]


@limits_memory
@objects_can_run_out
@each_class
def test_a_get_without_memory_loses_nothing(cls):
    afresh(starve_each_get, f"armsync.{cls.__name__}")


def fill_the_heap_and_get(cls):
    q, filling = cls(), [None] * 10_000
    q.put_many([b"first", bytes(50_000), bytes(60_000)])
    assert q.get() == b"first"
    with memory_for(0):
        with contextlib.suppress(MemoryError):
            for index in range(len(filling)):
                filling[index] = bytes(20_000)
        filling[-1] = q.get()
    assert filling[-2] is None and len(filling[-1]) == 50_000 and len(q.get()) == 60_000


@limits_memory
@objects_can_run_out
@each_class
def test_a_small_item_has_memory_set_aside(cls):
    afresh(fill_the_heap_and_get, f"armsync.{cls.__name__}")


def starve_the_first_sleeper(cls):
    def starved():
        with memory_for(LARGE // 4), pytest.raises(MemoryError):
            q.get()

    _native.set_sleep_slice(3_600_000)
    q = queue_for_large(cls)
    with Crew() as crew:
        first = crew.process(starved).asleep()
        second = crew.process(lambda: len(q.get())).asleep()
        q.put(bytes(LARGE))
        assert second.result() == LARGE
        first.result()


@limits_memory
@objects_can_run_out
def test_a_consumer_without_memory_passes_on_its_wake():
    afresh(starve_the_first_sleeper, "armsync.Queue")


# Exceptions from unpickling.

mishaps = []


def arrive():
    if mishaps:
        mishaps.pop()()
    return "arrived"


class Fragile:
    def __reduce__(self):
        return arrive, ()


@each_get
@pytest.mark.parametrize("extra", [7, np.array(7)], ids=["pickle", "parts"])
@each_class
def test_a_signal_during_unpickling_leaves_the_item_in_the_exception(cls, get, extra):
    def ring(*_):
        raise InterruptedError

    q = cls()
    q.put((extra, Fragile()))
    mishaps.append(lambda: signal.raise_signal(signal.SIGUSR1))
    before = signal.signal(signal.SIGUSR1, ring)
    try:
        with pytest.raises(InterruptedError) as failure:
            get(q)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert q.empty() and failure.value.load_item() == (7, "arrived")
    assert pickle.loads(pickle.dumps(failure.value)).load_item() == (7, "arrived")


@dataclasses.dataclass(frozen=True)
class FrozenError(Exception):
    pass


@pytest.mark.parametrize("kind", [KeyboardInterrupt, FrozenError])
@each_class
def test_get_many_accounts_for_every_item_whatever_is_raised(cls, kind):
    def fail():
        raise kind

    q = cls()
    q.put_many([1, Fragile(), 3])
    mishaps.append(fail)
    with pytest.raises(kind) as failure:
        q.get_many(9)
    assert [*failure.value.received, failure.value.load_item(), q.get()] == [1, "arrived", 3]


# put_many.


class Draining:
    def __init__(self, items):
        self.items = collections.deque(items)

    def __iter__(self):
        while self.items:
            yield self.items.popleft()


class DrainingSequence(Draining):
    def __len__(self):
        return len(self.items)

    def __getitem__(self, index):
        return self.items[index]


class DrainingWithTotal(Draining):
    """As a progress bar round a generator is."""

    def __len__(self):
        return 5


class HandingOver(DrainingSequence):
    def __iter__(self):
        items, self.items = self.items, collections.deque()
        return iter(items)


class HandingOverList(Draining):
    def __iter__(self):
        return iter(list(super().__iter__()))


class DrainingByIndex:
    __init__ = Draining.__init__

    def __getitem__(self, index):
        return self.items.popleft()


SOURCES = [
    Draining,
    DrainingSequence,
    DrainingWithTotal,
    HandingOver,
    HandingOverList,
    DrainingByIndex,
]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(("third", "error"), [(2, queue.Full), (threading.Lock(), TypeError)])
@each_class
def test_put_many_loses_nothing_from_a_source_that_it_uses_up(cls, source, third, error):
    q, items = cls(2), source([0, 1, third, 3, 4])
    with pytest.raises(error) as failure:
        q.put_many(items, block=False)
    assert failure.value.sent == 2
    assert [*q.get_many(9), *failure.value.unsent, *items.items] == [0, 1, third, 3, 4]


@pytest.mark.parametrize(
    "make",
    [
        list,
        set,
        bytes,
        np.array,
        dict.fromkeys,
        collections.deque,
        collections.UserList,
        lambda items: dict.fromkeys(items).items(),
        lambda items: dict(enumerate(items)).values(),
    ],
)
@each_class
def test_put_many_gives_a_short_count_for_a_collection(cls, make):
    q, items = cls(2), make(range(5))
    assert q.put_many(items, block=False) == 2 and q.get_many(9) == list(items)[:2]
