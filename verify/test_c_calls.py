"""What each call of armsync.h reaches in the core, and that it touches only payloads that it owns.

The extension has the objects of the C library in it, so the spy sees these as it sees Python's.
"""

import ctypes
import os
import uuid
from ctypes import byref
from functools import partial

import pytest

import armsync
from lib.capi import PROTOTYPES, C, Library, Loan
from rules import atomic_operation
from spelling import WIDTHS
from tours import LOOK, Tour

# These set a handle up or take it down, or read only what is this process's own.
NOT_WATCHED = (
    "open close in_buffer strerror open_error backend unlink buffer_data buffer_size replaced peers"
)
SIZES = [1 << 20, 70_000, 4097, 4096, 64, 1, 0]
BRIEFLY = 1_000_000
STORE = r"atomic\.widths\[2]\.store\[4]"


class CTour(Tour):
    def __init__(self, spy, library):
        super().__init__(spy)
        self.library, self.called = library, set()

    def open(self, cls, *arguments, **options):
        name = f"armsync-verify-{uuid.uuid4().hex}"
        handle = self.library.open(cls, name, *arguments, **options)
        os.unlink(f"/dev/shm/{name}")
        return handle

    def __call__(self, function, reaches, *arguments, gives=C.OK):
        self.called.add(function)
        with self.reaching(*reaches.split()):
            result = getattr(self.library, function)(*arguments)
        assert result in (gives, None), f"{function} gave {result}"


def mutex(c):
    lock = c.open("mutex")
    with c.spy.watching():
        for release in "mutex_unlock", "mutex_abandon":
            c("mutex_lock", "mutex.lock", lock, C.FOREVER)
            c("mutex_lock", "mutex.lock waiter.pause mutex.lock", lock, BRIEFLY, gives=C.TIMEOUT)
            c(release, "mutex.unlock", lock)
        c("mutex_cancel", STORE, lock)
        c("mutex_lock", "mutex.lock", lock, 0)
        c("mutex_lock", "mutex.lock mutex.lock", lock, C.FOREVER, gives=C.CANCELLED)  # It leaves.
        c("mutex_unlock", "mutex.unlock", lock)


def signals(c):
    permits, flag, word = c.open("semaphore", 0), c.open("event"), byref(ctypes.c_uint32())
    with c.spy.watching():
        c("semaphore_release", "semaphore.up", permits, 1)
        c("semaphore_value", LOOK, permits, byref(ctypes.c_uint32()))
        for result in C.OK, C.TIMEOUT:
            c("semaphore_acquire", "semaphore.down", permits, BRIEFLY, gives=result)
        for change, result in ("set", C.OK), ("clear", C.TIMEOUT):
            c(f"event_{change}", f"event.{change}", flag)
            c("event_wait", "event.wait", flag, BRIEFLY, gives=result)
        c("semaphore_cancel", STORE, permits)
        c("event_cancel", STORE, flag)
        c("spin_lock", "spin.lock", word, 0, 0)
        c("spin_lock", "spin.lock spin.persist", word, 0, BRIEFLY, gives=C.TIMEOUT)
        c("spin_unlock", "spin.unlock", word, 0)
        c("spin_release", "spin.up", word, 0, 1)
        c("spin_acquire", "spin.down", word, 0, 0)


def recovering(c):
    permits = c.open("bounded_semaphore", 1, recover=1)
    with c.spy.watching():
        for result in C.OK, C.TIMEOUT:
            c("semaphore_acquire", "permits.down", permits, BRIEFLY, gives=result)
        c("semaphore_release", "permits.up", permits, 1)
        c("semaphore_value", "permits.count", permits, byref(ctypes.c_uint32()))


def atomics(c):
    found = byref(ctypes.c_int64())
    calls = {
        "load": ("load", found),
        "store": ("store", 1),
        "compare_exchange": ("cas", 1, 2, found),
    }
    calls |= {f"fetch_{name}": (name, 1, found) for name in ("add", "and", "or", "xor")}
    calls["exchange"] = "exchange", 1, found
    for bits in WIDTHS:
        atomic = c.open("atomic", 0, bits=bits)
        with c.spy.watching():
            for call, (operation, *arguments) in calls.items():
                c.called.add(f"atomic_{call}")
                assert getattr(c.library, f"atomic_{call}")(atomic, *arguments) == C.OK
                reached = [*map(atomic_operation, c.spy.take())]
                assert reached == [(operation, "SEQ_CST", bits)], f"{call} reached {reached}"
    with c.spy.watching():
        c("atomic_wait", "atomic.changed", atomic, 1, BRIEFLY, gives=C.TIMEOUT)
        for call in "notify_one", "notify_all", "cancel":
            c(f"atomic_{call}", "", atomic)


def moving_items(c, part, put, reserve, get, receive):
    """Each of the four takes the arguments that every class has, and then what must be reached."""
    loan, size = Loan(), ctypes.c_size_t()
    puts = rf"({part}\.reserve|fast_\w+\.put_one)"
    for item in map(os.urandom, SIZES):
        room = ctypes.create_string_buffer(len(item))
        put(puts, item, len(item))
        if item:
            get(f"{part}.take {part}.take", room, len(item) - 1, byref(size), gives=C.TOO_SMALL)
        get(rf"{part}\.finish|fast_\w+\.get_several", room, len(item), byref(size))
        assert room.raw == item
        reserve(f"{part}.reserve", len(item), byref(loan))
        c("release", f"{part}.cancel", byref(loan))
        reserve(f"{part}.reserve", len(item), byref(loan))
        ctypes.memmove(loan.data, item, len(item))
        c("publish", f"{part}.publish", byref(loan))
        receive(f"{part}.take", byref(loan))
        assert ctypes.string_at(loan.data, loan.size) == item
        c("release", f"{part}.finish", byref(loan))


def bound(c, function, handle, *last):
    return lambda reaches, *middle, **result: c(function, reaches, handle, *middle, *last, **result)


def queue(c, cls, part, **options):
    handle, fixed = c.open(cls, **options), "buffer_size" in options
    calls = [bound(c, f"queue_{each}", handle, 0) for each in ("put", "reserve", "get", "receive")]
    with c.spy.watching():
        moving_items(c, part, *calls)
        c(
            "queue_receive",
            f"{part}.take waiter.pause {part}.take",
            handle,
            byref(Loan()),
            BRIEFLY,
            gives=C.TIMEOUT,
        )
        c("queue_count", f"{part}.count", handle, byref(ctypes.c_size_t()))
        if cls == "queue":
            tasks = "tasks" if fixed else "elastic_tasks"
            c("queue_task_done", f"{tasks}.done", handle)
            c("queue_join", f"{tasks}.join", handle, 0, gives=C.TIMEOUT)
        c("queue_shutdown", f"{part}.shut_down", handle)
        c("queue_cancel", STORE, handle)


def broadcast(c):
    writer = c.open("broadcast")
    reader = c.library.open("subscription", writer, 0)
    calls = [bound(c, f"broadcast_{each}", writer, 0) for each in ("put", "reserve")]
    calls += [bound(c, f"subscription_{each}", reader, 0) for each in ("get", "receive")]
    with c.spy.watching():
        moving_items(c, "broadcast", *calls)
        c("subscription_missed", "subscribers.missed", reader, byref(ctypes.c_uint64()))
        c("broadcast_shutdown", "broadcast.shut_down", writer)
        c("broadcast_cancel", STORE, writer)
        c("subscription_cancel", STORE, reader)


def latest(c):
    handle = c.open("latest")
    calls = [bound(c, f"latest_{each}", handle) for each in ("set", "reserve")]
    calls += [bound(c, f"latest_{each}", handle, None, 0) for each in ("get", "receive")]
    with c.spy.watching():
        moving_items(c, "latest", *calls)
        c(
            "latest_age",
            "subscribers.age",
            handle,
            byref(ctypes.c_uint64()),
            byref(ctypes.c_int64()),
        )
        c("latest_cancel", STORE, handle)


def service(c):
    handle, loan, other = c.open("service"), Loan(), Loan()
    calls = "requests.reserve requests.publish replies.take"

    def echo():
        c.library.service_accept(handle, byref(other), C.FOREVER)
        c.library.reply(byref(other), other.data, other.size)

    def call(item):
        if c.library.service_call(handle, item, len(item), byref(other), C.FOREVER) >= 0:
            c.library.release(byref(other))

    with c.spy.watching():
        for item in map(os.urandom, SIZES):
            with c.once_blocked(echo):
                c("service_call", calls, handle, item, len(item), byref(loan), C.FOREVER)
            assert ctypes.string_at(loan.data, loan.size) == item
            c("release", "requests.finish calls.leave", byref(loan))
            for end, reaches, *arguments in [
                ("reply", "replies.publish", item, len(item)),
                ("fail", "replies.publish", b"no"),
                ("release", "calls.drop"),
            ]:
                with c.once_blocked(partial(call, item)):
                    c("service_accept", "requests.take", handle, byref(loan), C.FOREVER)
                    assert ctypes.string_at(loan.data, loan.size) == item
                    c(end, reaches, byref(loan), *arguments)
        c("service_shutdown", "requests.shut_down", handle)
        c("service_cancel", STORE, handle)


FIXED = {"buffer_size": 8 << 20}
QUEUES = {
    "mpmc": partial(queue, cls="queue", part="mpmc", **FIXED),
    "spsc": partial(queue, cls="spsc_queue", part="spsc", **FIXED),
    "elastic_mpmc": partial(queue, cls="queue", part="elastic_mpmc"),
    "elastic_spsc": partial(queue, cls="spsc_queue", part="elastic_spsc"),
}


@pytest.fixture
def c(spy):
    library = Library(armsync._native.__file__)
    yield CTour(spy, library)
    library.close_all()


def test_each_call_reaches_the_core_and_touches_only_what_it_owns(c, count):
    for tour in mutex, signals, recovering, atomics, broadcast, latest, service, *QUEUES.values():
        tour(c)
    watched = {name for name in PROTOTYPES if not name.endswith(tuple(NOT_WATCHED.split()))}
    assert watched - c.called == set(), "the tours leave these out"
    count["C calls watched"] += len(watched)


@pytest.mark.parametrize("part", ["mpmc", "elastic_mpmc"])
@pytest.mark.parametrize("mutant", ["reads_after_finishing", "writes_after_publishing"])
def test_a_call_that_touches_a_slot_it_does_not_own_is_caught(c, part, mutant, count):
    with c.spy.mutated(part, mutant), pytest.raises(AssertionError, match="given it up"):
        QUEUES[part](c)
    count["mutants caught"] += 1


def test_a_call_that_weakens_an_order_is_caught(c, count):
    load = "atomic.widths[3].load"
    with c.spy.diverted(f"{load}[4]", f"{load}[0]"), pytest.raises(AssertionError, match="RELAXED"):
        atomics(c)
    count["mutants caught"] += 1
