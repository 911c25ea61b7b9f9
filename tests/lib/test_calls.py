"""Each call of armsync.h, against Python's side of the same object."""

import ctypes
import os
import pickle
import resource
from ctypes import byref, c_size_t, c_uint32, c_uint64
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import armsync
from lib.capi import PROTOTYPES, C, Loan
from support import as_root, in_small_dev_shm

# For each `open`: its own arguments, and Python's class with the same.
CLASSES = {
    "mutex": ((), armsync.Mutex),
    "semaphore": ((2,), armsync.Semaphore),
    "bounded_semaphore": ((2,), armsync.BoundedSemaphore),
    "event": ((), armsync.Event),
    "atomic": ((-7,), armsync.AtomicInt),
    "buffer": ((100,), armsync.SharedBuffer),
    "queue": ((), armsync.Queue),
    "joinable_queue": ((), armsync.JoinableQueue),
    "spsc_queue": ((), armsync.SpscQueue),
    "broadcast": ((), armsync.Broadcast),
    "latest": ((), armsync.Latest),
    "service": ((), armsync.Service),
}
every_class = pytest.mark.parametrize("cls", CLASSES)
QUEUES = pytest.mark.parametrize("size", [0, 1 << 20], ids=["elastic", "fixed"])


# Opening.


@every_class
def test_c_creates_what_python_would(c, name, cls):
    arguments, theirs = CLASSES[cls]
    c.open(cls, f"/{name}.c", *arguments, create=C.CREATE)
    theirs(*arguments, name=f"{name}.python")
    c.open(cls, f"{name}.python", *arguments, create=C.ATTACH)
    made = [theirs(name=f"{name}.{side}", create=False) for side in ("c", "python")]
    assert (
        len({(each._state(), each._shape, os.stat(f"/dev/shm/{each.name}")[::6]) for each in made})
        == 1
    )


@every_class
def test_a_wrong_kind_or_a_damaged_file_is_an_error(c, name, cls):
    def result(**options):
        return c.try_open(cls, name, *CLASSES[cls][0], **options)[0]

    assert result(create=C.ATTACH) == C.NOT_FOUND and c.unlink(name.encode()) == C.NOT_FOUND
    armsync.Barrier(2, name=name)
    assert result() == C.WRONG_KIND and b"holds a Barrier" in c.open_error()
    assert result(create=C.CREATE) == C.EXISTS and c.unlink(name.encode()) == C.OK
    CLASSES[cls][1](*CLASSES[cls][0], name=name)
    path = Path("/dev/shm", name)
    with open(path, "rb") as file:
        sound = file.read(300)
    for damaged in (
        b"",
        b"x" * 4096,
        sound[:100],
        sound[:8] + b"\3" + sound[9:],
        sound[:16] + bytes(284),
    ):
        path.unlink()
        path.write_bytes(damaged)
        assert result() == C.DAMAGED and path.read_bytes() == damaged


@pytest.mark.parametrize(
    ("cls", "options"),
    [
        ("queue", {"maxsize": 5}),
        ("queue", {"raw": 1}),
        ("spsc_queue", {"buffer_size": 4096}),
        ("broadcast", {"overflow": C.BLOCK}),
        ("broadcast", {"maxsize": 3}),
        ("latest", {"raw": 1}),
        ("atomic", {"bits": 16}),
        ("atomic", {"sign": C.UNSIGNED}),
    ],
)
def test_an_option_must_agree_only_if_it_is_given(c, name, cls, options):
    arguments = CLASSES[cls][0]
    c.open(cls, name, *arguments)
    assert c.try_open(cls, name, *arguments, **options)[0] == C.MISMATCH
    for given_options in options, {}, options:
        c.open(cls, f"{name}.other", *arguments, **given_options)


def test_bad_names_and_options(c, name):
    for bad in "", "/", "a/b", "..", "x" * 256:
        assert c.try_open("mutex", bad)[0] == c.unlink(bad.encode()) == C.INVALID
    for options in (
        {"create": 4},
        {"mode": 0o4755},
        {"raw": -1},
        {"reserved": (1,)},
        {"buffer_size": 1},
    ):
        assert c.try_open("queue", name, **options)[0] == C.INVALID
    assert c.try_open("atomic", name, 0, bits=12)[0] == C.INVALID
    assert c.try_open("semaphore", name, 2**31)[0] == C.INVALID
    assert c.try_open("buffer", name, 0)[0] == C.NOT_FOUND
    assert not os.path.exists(f"/dev/shm/{name}")


@pytest.mark.parametrize(
    "function", sorted(PROTOTYPES.keys() - {"strerror", "open_error", "backend"})
)
def test_null_is_an_error_and_no_crash(c, function):
    result, parameters = PROTOTYPES[function]
    returned = getattr(c, function)(*[None if "*" in each else 1 for each in parameters])
    assert returned == C.INVALID if result == "int" else not returned


def test_every_result_has_a_text_of_its_own(c):
    texts = [c.strerror(result) for result in range(C.UNANSWERED - 1, C.FAILED + 2)]
    assert all(texts) and len(set(texts)) == len(texts) - 1
    assert c.backend().decode() == armsync.backend()


@as_root
def test_another_user_s_object_needs_to_be_trusted(c, name, crew):
    c.open("event", name, mode=0o666)

    def run():
        os.setuid(1234)
        return [c.try_open("event", name, owner=owner)[0] for owner in (0, 4321, C.ROOT)]

    assert crew.process(run).result() == [C.DENIED, C.DENIED, C.OK]


@as_root
def test_a_full_dev_shm_is_an_error(c, name, crew):
    def run():
        queue = c.open("queue", name)
        results = (
            c.try_open("buffer", f"{name}.large", 2 << 20)[0],
            c.queue_put(queue, bytes(2 << 20), 2 << 20, 0),
        )
        return results, c.queue_put(queue, b"x", 1, 0)

    assert in_small_dev_shm(crew, "1m", run) == ((C.NO_MEMORY, C.NO_MEMORY), C.OK)


def test_a_limit_on_files_raises_no_signal(c, name, crew):
    def run():
        ctypes.CDLL(None).signal(25, None)  # Python ignores SIGXFSZ, and a C program does not.
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
        return c.try_open("buffer", name, 2 << 20)[0], c.try_open("queue", name)[0]

    assert crew.process(run).result() == (C.NO_MEMORY, C.OK)


# Locks and counters.


@pytest.mark.parametrize("in_buffer", [False, True])
def test_a_mutex(c, name, crew, in_buffer):
    if in_buffer:
        theirs = armsync.Mutex.from_buffer(armsync.SharedBuffer(16, name=name).buf, 12)
        buffer = c.open("buffer", name, 0)
        assert [c.try_open("mutex_in_buffer", buffer, at)[0] for at in (2, 16)] == [C.INVALID] * 2
        mutex = c.open("mutex_in_buffer", buffer, 12)
        c.close(buffer)
    else:
        theirs, mutex = armsync.Mutex(name=name), c.open("mutex", name)
    holder = crew.holding(theirs.acquire)
    assert c.mutex_lock(mutex, 0) == c.mutex_lock(mutex, 1000) == C.TIMEOUT
    assert (c.mutex_unlock(mutex), c.mutex_lock(mutex, -1)) == (C.NOT_HELD, C.INVALID)
    waiter = crew.thread(c.mutex_lock, mutex, C.FOREVER).asleep()
    holder.kill()
    assert waiter.result() == C.OWNER_DIED and c.mutex_abandon(mutex) == C.OK
    assert (c.mutex_lock(mutex, 0), c.mutex_unlock(mutex)) == (C.OWNER_DIED, C.OK)
    assert c.mutex_lock(mutex, 0) == C.OK and not theirs.acquire(False)
    assert c.mutex_unlock(mutex) == C.OK


def test_a_closed_mutex_stays_held_and_is_unmapped_once_it_is_not(c, name):
    def is_mapped():
        return os.stat(f"/dev/shm/{name}").st_ino in {
            int(line.split()[4])
            for line in Path("/proc/self/maps").read_text().splitlines()
            if "/dev/shm/" in line
        }

    mutex = c.open("mutex", name)
    assert c.mutex_lock(mutex, 0) == C.OK
    c.close(mutex)
    assert armsync.Mutex(name=name).locked()
    mutex = c.open("mutex", name)
    assert c.mutex_unlock(mutex) == C.OK
    c.close(mutex)
    assert not is_mapped()


def test_semaphores(c, name, crew):
    theirs, semaphore = armsync.Semaphore(0, name=name), c.open("semaphore", name, 5)
    waiter = crew.thread(c.semaphore_acquire, semaphore, C.FOREVER).asleep()
    theirs.release()
    assert waiter.result() == C.OK and c.semaphore_acquire(semaphore, 0) == C.TIMEOUT
    assert c.semaphore_release(semaphore, 3) == C.OK and theirs.value == 3
    assert c.value("semaphore_value", semaphore, kind=c_uint32) == 3
    assert c.semaphore_release(semaphore, 2**31 - 1) == C.TOO_MANY
    assert c.semaphore_release(c.open("bounded_semaphore", f"{name}.b", 2), 1) == C.TOO_MANY


def test_an_event(c, name, crew):
    theirs, event = armsync.Event(name=name), c.open("event", name)
    waiter = crew.thread(theirs.wait).asleep()
    assert c.event_wait(event, 0) == C.TIMEOUT and c.event_set(event) == C.OK and waiter.result()
    assert c.event_wait(event, 0) == c.event_clear(event) == C.OK and not theirs.is_set()


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("bits", [8, 16, 32, 64])
def test_an_atomic_does_as_python_s(c, name, bits, signed):
    theirs, model = (
        armsync.AtomicInt(bits=bits, signed=signed, name=each) for each in (name, None)
    )
    atomic, least = c.open("atomic", name, 0), -(1 << bits - 1) * signed
    numbers = st.integers(least, least + (1 << bits) - 1)
    calls = st.sampled_from(["exchange", "fetch_add", "fetch_and", "fetch_or", "fetch_xor"])

    @given(calls, numbers, numbers)
    def check(call, first, operand):
        model.store(first)
        assert c.atomic_store(atomic, first) == C.OK
        before = c.value(f"atomic_{call}", atomic, operand)
        assert before == ctypes.c_int64(getattr(model, call)(operand)).value
        before = c.value("atomic_compare_exchange", atomic, first, operand)
        assert before == ctypes.c_int64(model.compare_exchange(first, operand)[1]).value
        assert theirs.load() == model.load()
        assert c.value("atomic_load", atomic) == ctypes.c_int64(model.load()).value

    check()


def test_waiting_on_an_atomic(c, name, crew):
    theirs, atomic = armsync.AtomicInt(-1, bits=32, name=name), c.open("atomic", name, 0)
    assert c.atomic_wait(atomic, -1, 1000) == C.TIMEOUT
    waiters = [
        crew.thread(theirs.wait, -1).asleep(),
        crew.thread(c.atomic_wait, atomic, -1, C.FOREVER).asleep(),
    ]
    assert (
        c.atomic_store(atomic, 1)
        == c.atomic_notify_one(atomic)
        == c.atomic_notify_all(atomic)
        == C.OK
    )
    assert [each.result() for each in waiters] == [True, C.OK]
    assert c.atomic_wait(c.open("atomic", f"{name}.8", 0, bits=8), 0, 0) == C.INVALID


def test_spin_locks_share_a_word_with_python(c, name):
    buffer = c.open("buffer", name, 8)
    memory, word = armsync.SharedBuffer(name=name).buf, c.buffer_data(buffer)
    assert c.buffer_size(buffer) == 8 and c.spin_lock(word, 0, 0) == C.OK
    assert (
        armsync.SpinMutex.from_buffer(memory).locked() and c.spin_lock(word, 0, 1000) == C.TIMEOUT
    )
    assert [c.spin_unlock(word, 0) for _ in range(2)] == [C.OK, C.NOT_HELD]
    assert c.spin_acquire(word, 2, 1000) == C.TIMEOUT and c.spin_release(word, 2, 2) == C.OK
    assert (
        c.spin_acquire(word, 2, 0) == C.OK and armsync.SpinSemaphore.from_buffer(memory).value == 1
    )
    assert c.spin_lock(word + 1, 0, 0) == c.spin_lock(word, 4, 0) == C.INVALID


# Items.


@QUEUES
@pytest.mark.parametrize("raw", [0, 1])
@pytest.mark.parametrize("cls", ["queue", "spsc_queue"])
def test_bytes_go_both_ways(c, name, cls, raw, size):
    ours = [c.open(cls, f"{name}.{way}", raw=raw, buffer_size=size) for way in range(2)]
    theirs = [CLASSES[cls][1](name=f"{name}.{way}") for way in range(2)]
    for item in map(os.urandom, [0, 1, 64, 4096, 4097, 300_000]):
        assert c.queue_put(ours[0], item, len(item), 0) == C.OK and theirs[0].get_nowait() == item
        theirs[1].put(item)
        for capacity in {0, 1, len(item) - 1}:
            if 0 <= capacity < len(item):
                assert c.get("queue", ours[1], 0, capacity=capacity) == (C.TOO_SMALL, len(item))
        assert c.value("queue_count", ours[1], kind=c_size_t) == 1
        assert c.get("queue", ours[1], 0, capacity=len(item)) == (C.OK, item)
    assert c.get("queue", ours[1], 1000) == (C.TIMEOUT, 0)
    assert c.queue_put(ours[0], b"", 2**31 + 1, 0) == C.TOO_LARGE


def test_a_python_object_is_delivered_as_it_was_stored(c, name):
    theirs, queue, loan = armsync.Queue(name=name), c.open("queue", name), Loan()
    theirs.put_many([{"a": 1}, "text"])
    result, stored = c.get("queue", queue, 0)
    assert (result, pickle.loads(stored)) == (C.PICKLED, {"a": 1})
    assert (c.queue_receive(queue, byref(loan), 0), c.release(byref(loan))) == (C.PICKLED, C.OK)


@QUEUES
def test_a_get_with_too_little_room_passes_its_wake_on(c, name, crew, no_slices, size):
    queue = c.open("queue", name, buffer_size=size)
    theirs = armsync.Queue(name=name)
    first = crew.thread(lambda: c.get("queue", queue, C.FOREVER, capacity=1)).asleep()
    second = crew.thread(theirs.get).asleep()
    assert c.queue_put(queue, b"long", 4, 0) == C.OK and second.result() == b"long"
    c.queue_cancel(queue)
    assert first.result() in [(C.TOO_SMALL, 4), (C.CANCELLED, 0)]


@QUEUES
def test_a_full_queue_a_shutdown_and_tasks(c, name, crew, size):
    queue = c.open("joinable_queue", name, maxsize=1, buffer_size=size)
    theirs = armsync.JoinableQueue(name=name)
    assert [c.queue_put(queue, b"a", 1, 1000) for _ in range(2)] == [C.OK, C.TIMEOUT]
    waiter = crew.thread(c.queue_put, queue, b"b", 1, C.FOREVER).asleep()
    assert theirs.get() == b"a" and waiter.result() == C.OK and c.queue_join(queue, 0) == C.TIMEOUT
    assert c.queue_shutdown(queue) == C.OK and c.queue_put(queue, b"c", 1, 0) == C.SHUT_DOWN
    assert [c.get("queue", queue, C.FOREVER) for _ in range(2)] == [(C.OK, b"b"), (C.SHUT_DOWN, 0)]
    assert [c.queue_task_done(queue) for _ in range(3)] == [C.OK, C.OK, C.TOO_MANY]
    assert c.queue_join(queue, 0) == C.OK and theirs.join(0)


@QUEUES
def test_a_loan_ends_once_and_may_outlast_its_handle(c, name, size):
    queue, lent = c.open("spsc_queue", name, buffer_size=size), Loan()
    theirs, loan = armsync.SpscQueue(name=name), byref(lent)
    assert (c.queue_reserve(queue, 3, loan, 0), c.release(loan)) == (C.OK, C.OK) and theirs.empty()
    assert c.release(loan) == c.publish(loan) == c.queue_task_done(queue) == C.INVALID
    assert c.queue_reserve(queue, 3, loan, 0) == C.OK
    with pytest.raises(RuntimeError, match="another live process"):
        theirs.put(b"")
    kept = c.open("spsc_queue", name)
    c.close(queue)
    ctypes.memmove(lent.data, b"abc", 3)
    assert c.publish(loan) == C.OK
    theirs.put(b"the end is free")
    assert c.queue_put(kept, b"", 0, 0) == C.IN_USE and c.queue_receive(kept, loan, 0) == C.OK
    assert ctypes.string_at(lent.data, lent.size) == b"abc"
    assert (c.publish(loan), c.release(loan)) == (C.INVALID, C.OK)


def test_a_broadcast(c, name):
    theirs, broadcast, loan = armsync.Broadcast(2, name=name), c.open("broadcast", name), Loan()
    theirs.put(b"old")
    ours, hers = c.open("subscription", broadcast, 5), theirs.subscribe()
    assert c.get("subscription", ours, 0, capacity=2) == (C.TOO_SMALL, 3)
    assert c.get("subscription", ours, 0) == (C.OK, b"old")
    assert [c.broadcast_put(broadcast, b"%d" % n, 1, 0) for n in range(4)] == [C.OK] * 4
    assert c.broadcast_reserve(broadcast, 0, byref(loan), 0) == c.publish(byref(loan)) == C.OK
    assert c.broadcast_shutdown(broadcast) == C.OK
    c.close(broadcast)
    assert c.value("subscription_missed", ours, kind=c_uint64) == 3 and hers.get() == b"3"
    assert c.subscription_receive(ours, byref(loan), 0) == C.OK
    assert ctypes.string_at(loan.data, loan.size) == b"3" and c.release(byref(loan)) == C.OK
    assert [c.get("subscription", ours, 0)[0] for _ in range(2)] == [C.OK, C.SHUT_DOWN]
    c.close(ours)
    assert theirs.subscribers == 1


def test_a_dead_python_subscriber_stops_holding_c_up(c, name, crew):
    theirs, kept = armsync.Broadcast(1, overflow="block", name=name), []
    subscriber, broadcast = (
        crew.holding(lambda: kept.append(theirs.subscribe())),
        c.open("broadcast", name),
    )
    assert [c.broadcast_put(broadcast, b"", 0, 0) for _ in range(2)] == [C.OK, C.TIMEOUT]
    subscriber.kill()
    assert c.broadcast_put(broadcast, b"", 0, C.FOREVER) == C.OK
    results = [c.try_open("subscription", broadcast, 0)[0] for _ in range(65)]
    assert results == [C.OK] * 64 + [C.TOO_MANY]


def test_a_latest(c, name, crew):
    theirs, latest, loan = armsync.Latest(name=name), c.open("latest", name), Loan()
    version = c_uint64()
    assert (
        c.get("latest", latest, None, 0) == (C.TIMEOUT, 0) and c.latest_set(latest, b"a", 1) == C.OK
    )
    assert c.get("latest", latest, byref(version), 0) == (C.OK, b"a") and version.value == 1
    waiter = crew.thread(c.get, "latest", latest, byref(version), C.FOREVER).asleep()
    theirs.set(b"bc")
    assert waiter.result() == (C.OK, b"bc") and version.value == 2
    assert c.get("latest", latest, None, 0, capacity=1) == (C.TOO_SMALL, 2)
    assert c.latest_reserve(latest, 0, byref(loan)) == c.publish(byref(loan)) == C.OK
    assert (
        c.latest_receive(latest, byref(loan), byref(version), 0) == c.release(byref(loan)) == C.OK
    )
    assert theirs.wait(2) == (version.value, b"") == (3, b"")
