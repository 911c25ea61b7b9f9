"""Every class, with what tests need to treat them all alike. Spawned children import this too."""

import operator
import queue
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import armsync


@dataclass(frozen=True)
class Entry:
    cls: type
    arguments: dict
    change: Callable  # Leaves a mark that outlives the process...
    changed: Callable  # ...and whether it is there.

    def make(self, **where):
        return self.cls(**self.arguments, **where)


def _next_item(get):
    try:
        return get() == b"mark"
    except queue.Empty:
        return False


def _queue(cls):
    return Entry(
        cls, {"buffer_size": 4096}, lambda q: q.put(b"mark"), lambda q: _next_item(q.get_nowait)
    )


def _owned(cls, side=lambda lock: lock):
    """The mark of a lock with an owner is that it is held, or that its holder died."""

    def changed(lock):
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            return not side(lock).acquire(False) or bool(told)

    return Entry(cls, {}, lambda lock: side(lock).acquire(), changed)


def _permits(cls):
    return Entry(cls, {"value": 2}, lambda s: s.acquire(), lambda s: s.value == 1)


def _is_free(lock):
    """Damage may leave it held for ever."""
    return lock.acquire(False) and lock.release() is None


def _is_shut_down(service):
    try:
        service.accept(0)
    except (queue.Empty, armsync.ShutDown) as error:
        return isinstance(error, armsync.ShutDown)


ENTRIES = {
    entry.cls.__name__: entry
    for entry in [
        _owned(armsync.Mutex),
        _owned(armsync.RecursiveMutex),
        _owned(armsync.Condition),
        _owned(armsync.RWLock, armsync.RWLock.write),
        _permits(armsync.Semaphore),
        _permits(armsync.BoundedSemaphore),
        _permits(armsync.SpinSemaphore),
        Entry(armsync.SpinMutex, {}, lambda m: m.acquire(), lambda m: m.locked()),
        Entry(armsync.Event, {}, lambda e: e.set(), lambda e: e.is_set()),
        Entry(armsync.Barrier, {"parties": 2}, lambda b: b.abort(), lambda b: b.broken),
        Entry(armsync.AtomicInt, {}, lambda a: a.store(-(2**40)), lambda a: a.load() == -(2**40)),
        Entry(
            armsync.AtomicArray,
            {"length": 3, "bits": 16},
            lambda a: a.store(2, 7),
            lambda a: list(a) == [0, 0, 7],
        ),
        Entry(
            armsync.Stack,
            {"maxsize": 4, "item_size": 8},
            lambda s: s.push(b"mark"),
            lambda s: _next_item(s.pop),
        ),
        _queue(armsync.SpscQueue),
        _queue(armsync.Queue),
        _queue(armsync.JoinableQueue),
        Entry(
            armsync.Broadcast,
            {"maxsize": 4},
            lambda b: b.put(b"mark"),
            lambda b: _next_item(b.subscribe(history=4).get_nowait),
        ),
        Entry(
            armsync.Latest, {}, lambda n: n.set(b"mark"), lambda n: _next_item(lambda: n.get(False))
        ),
        Entry(armsync.Service, {}, lambda s: s.shutdown(), _is_shut_down),
        Entry(
            armsync.AtomicFloat, {"bits": 32}, lambda a: a.store(-2.5), lambda a: a.load() == -2.5
        ),
        Entry(
            armsync.SharedBuffer,
            {"size": 10},
            lambda b: operator.setitem(b.buf, 9, 7),
            lambda b: list(b.buf) == [0] * 9 + [7],
        ),
        Entry(
            armsync.Value,
            {"typecode_or_type": "d"},
            lambda v: setattr(v, "value", 1.5),
            lambda v: _is_free(v) and v.value == 1.5,
        ),
        Entry(
            armsync.Array,
            {"typecode_or_type": "h", "size_or_initializer": 3},
            lambda a: operator.setitem(a, 2, -7),
            lambda a: _is_free(a) and a[:] == [0, 0, -7],
        ),
    ]
}


def change_all(objects):
    for thing in objects:
        ENTRIES[type(thing).__name__].change(thing)


def add_one(mutex, counter):
    with mutex:
        counter.store(counter.load() + 1)


def make_counter(value):
    return armsync.AtomicInt(value)
