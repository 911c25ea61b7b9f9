"""Threads that share handles, or have one each. With no GIL they really run at once."""

import asyncio
import contextlib
import copy
import itertools
import mmap
import operator
import pickle
import queue
import random
import sys
import threading

import numpy as np
import pytest

import armsync
import armsync.multiprocessing
from catalog import ENTRIES
from garbage import collect_garbage
from support import FREE_THREADED, PATIENCE, QEMU_USER, python, scale, wait_until

THREADS = 4
ROUNDS = scale(20_000, 2000) if FREE_THREADED else scale(2000, 200)
TRIALS = scale(100, 30) if FREE_THREADED else 3

sharing = pytest.mark.parametrize("own", [lambda it: it, copy.copy], ids=["one handle", "one each"])


@pytest.fixture(autouse=True)
def switch_often():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield
    sys.setswitchinterval(interval)


def together(crew, *functions):
    start = threading.Barrier(len(functions))
    jobs = [crew.thread(lambda each=each: (start.wait(), each())[1]) for each in functions]
    return [job.result() for job in jobs]


@contextlib.contextmanager
def meanwhile(crew, *steps):
    """Each step is repeated in a thread of its own."""
    stop = threading.Event()

    def repeat(step):
        while not stop.is_set():
            step()

    jobs = [crew.thread(repeat, step) for step in steps]
    try:
        yield
    finally:
        stop.set()
        for job in jobs:
            job.result()


@pytest.mark.skipif(not FREE_THREADED, reason="needs a free-threaded Python")
def test_no_module_turns_the_gil_on():
    program = """
import armsync, importlib, pkgutil, sys
for module in pkgutil.walk_packages(armsync.__path__, "armsync."):
    if not module.name.endswith(("__main__", "hook-armsync")):
        importlib.import_module(module.name)
armsync.arm.dmb()
from armsync.lab._selftest import native
native.stress.name(0)
print(sys._is_gil_enabled(), "_cffi_backend" in sys.modules)
"""
    assert python("-W", "error", "-c", program).stdout.split() == ["False", "True"]


LOCKS = {
    "Mutex": armsync.Mutex,
    "RecursiveMutex": armsync.RecursiveMutex,
    "Semaphore": armsync.Semaphore,
    "SpinMutex": lambda: armsync.SpinMutex(wait="yield"),
    "Condition": armsync.Condition,
    "Value": lambda: armsync.Value("i"),
    "RWLock": armsync.RWLock,
}


@sharing
@pytest.mark.parametrize("make", LOCKS.values(), ids=LOCKS)
def test_a_lock_excludes(crew, own, make):
    shared, count = make(), [0]

    def side():
        return own(shared).write() if make is armsync.RWLock else own(shared)

    def by_block(lock):
        for _ in range(ROUNDS):
            with lock:
                count[0] = int(str(count[0])) + 1

    def by_calls(lock):
        for _ in range(ROUNDS):
            assert lock.acquire(timeout=PATIENCE)
            count[0] = int(str(count[0])) + 1
            lock.release()

    async def by_task(lock):
        for _ in range(ROUNDS):
            async with lock:
                count[0] = int(str(count[0])) + 1

    ways = by_block, by_block, by_calls, lambda lock: asyncio.run(by_task(lock))
    together(crew, *(lambda way=way: way(side()) for way in ways))
    assert count[0] == len(ways) * ROUNDS


@sharing
def test_atomics_lose_no_update(crew, own):
    things = armsync.AtomicInt(), armsync.AtomicFloat(), armsync.AtomicArray(2)

    def add():
        whole, real, array = map(own, things)
        return [
            (whole.fetch_add(1), real.fetch_add(1), array.fetch_sub(1, -1)) for _ in range(ROUNDS)
        ]

    for seen in zip(*itertools.chain(*together(crew, *[add] * THREADS)), strict=True):
        assert sorted(seen) == [*range(THREADS * ROUNDS)]


@sharing
def test_a_barrier_and_a_condition_keep_step(crew, own):
    rounds, turns = ROUNDS // 10, []
    barrier, condition = armsync.Barrier(THREADS), armsync.Condition()

    def take_turns(number):
        my_barrier, mine, indices = own(barrier), own(condition), []
        for _ in range(rounds):
            indices.append(my_barrier.wait(PATIENCE))
            with mine:
                assert mine.wait_for(lambda: len(turns) % THREADS == number, PATIENCE)
                turns.append(number)
                mine.notify_all()
        return indices

    indices = together(crew, *(lambda each=each: take_turns(each) for each in range(THREADS)))
    assert turns == [*range(THREADS)] * rounds
    assert all(sorted(each) == [*range(THREADS)] for each in zip(*indices, strict=True))


def item_for(sender, number):
    """One of each way through the codec, all of which say who they are from."""
    name = f"{sender} {number}"
    forms = [
        lambda: name.encode(),
        lambda: {"sender": sender, "number": [number, (name, 0.5)]},
        lambda: (name, complex(sender, number)),
        lambda: [name, np.full(3, number).tobytes() * 300],
        lambda: name.encode() * (20_000 if number % 50 == 4 else 1),
    ]
    return forms[number % len(forms)]()


QUEUES = {
    "Queue": lambda: armsync.Queue(64),
    "fixed Queue": lambda: armsync.Queue(64, buffer_size=1 << 20),
    "SpscQueue": lambda: armsync.SpscQueue(64),
    "fixed SpscQueue": lambda: armsync.SpscQueue(64, buffer_size=1 << 20),
}


def put_all(q, sender):
    items = [item_for(sender, number) for number in range(ROUNDS)]

    async def awaiting():
        for item in items:
            await q.put_async(item)

    if sender == 0 and hasattr(q, "put_many"):
        assert q.put_many(items) == ROUNDS
    elif sender == 1:
        asyncio.run(awaiting())
    else:
        for item in items:
            q.put(item)


def get_all(q, way, count):
    got = []

    async def awaiting():
        while len(got) < count:
            got.append(await q.get_async(timeout=PATIENCE))

    if way == 1:
        asyncio.run(awaiting())
    while len(got) < count:
        if way == 0 and hasattr(q, "get_many"):
            got += q.get_many(count - len(got), timeout=PATIENCE)
        else:
            got.append(q.get(timeout=PATIENCE))
    return got


def all_items(senders):
    return sorted(repr(item_for(each, n)) for each in range(senders) for n in range(ROUNDS))


@sharing
@pytest.mark.parametrize("make", QUEUES.values(), ids=QUEUES)
def test_each_item_of_a_queue_arrives_once(crew, own, make):
    q = make()
    producers = [lambda n=n: put_all(own(q), n) for n in range(3)]
    consumers = [lambda n=n: get_all(own(q), n, ROUNDS) for n in range(3)]
    got = together(crew, *producers, *consumers)[3:]
    assert sorted(map(repr, itertools.chain(*got))) == all_items(3) and q.empty()


@sharing
def test_each_subscriber_gets_every_item(crew, own):
    channel = armsync.Broadcast(32, overflow="block")
    writers = [lambda n=n: put_all(own(channel), n) for n in range(3)]
    readers = [lambda n=n, it=channel.subscribe(): get_all(it, n, 3 * ROUNDS) for n in range(2)]  # noqa: B008
    first, second = together(crew, *writers, *readers)[3:]
    assert first == second and sorted(map(repr, first)) == all_items(3)


def test_each_set_has_a_version_of_its_own(crew):
    latest = armsync.Latest()
    latest.set(bytes(100_000))

    def read():
        assert len(set(latest.get()[::999])) == 1

    def write(number):
        return [latest.set(bytes([number]) * 100_000) for _ in range(ROUNDS // 4)]

    with meanwhile(crew, read):
        versions = together(crew, *(lambda n=n: write(n) for n in range(THREADS)))
    assert sorted(itertools.chain(*versions)) == [*range(2, 2 + THREADS * (ROUNDS // 4))]


def test_the_drop_in_s_queue_stays_selectable(crew):
    q = armsync.multiprocessing.Queue()

    def take():
        got = []
        while len(got) < ROUNDS:
            assert q._reader.poll(PATIENCE)
            with contextlib.suppress(queue.Empty):
                got.append(q.get_nowait())
        return got

    def give():
        for number in range(ROUNDS):
            q.put(number)

    got = together(crew, take, take, give, give)[:2]
    assert sorted(itertools.chain(*got)) == sorted([*range(ROUNDS)] * 2)


def test_separate_queues_keep_their_items_apart(crew):
    def work(sender):
        q = armsync.Queue()
        for number in range(ROUNDS):
            q.put(item := item_for(sender, number))
            assert q.get() == item
        return q.empty()

    assert all(together(crew, *(lambda n=n: work(n) for n in range(THREADS))))


def test_an_item_may_change_during_its_put(crew):
    """Each container arrives as it was at some moment."""
    numbers, table, q = [], {}, armsync.Queue()
    item = [numbers, table, numbers]

    def change():
        size = random.randrange(40)
        numbers[:] = [f"{size:30}" for _ in range(size)]
        table.clear()
        table.update({f"{size} {key}": [str(size)] for key in range(size)})

    with meanwhile(crew, change, change):
        for _ in range(ROUNDS):
            q.put(item)
            first, second, third = q.get()
            assert first is third and first == [f"{len(first):30}"] * len(first)
            assert all(value == [key.split()[0]] for key, value in second.items())


def test_new_objects_never_share_memory(crew):
    def make():
        kept = [armsync.AtomicInt() for _ in range(ROUNDS)]
        del kept[::2]
        kept += [pickle.loads(pickle.dumps(armsync.AtomicInt())) for _ in range(ROUNDS // 20)]
        return kept

    made = [*itertools.chain(*together(crew, *[make] * THREADS))]
    assert [each.fetch_add(1) for each in made] == [0] * len(made)


def in_block(manager):
    with manager:
        pass


CALLS = [
    repr,
    len,
    copy.copy,
    lambda it: it.acquire(timeout=0.001) and it.release(),
    lambda it: it.locked(),
    lambda it: in_block(it.read()),
    lambda it: it.value,
    lambda it: it.set() or it.clear(),
    lambda it: it.wait(0.0001),
    lambda it: it.wait(0, 0.0001),
    lambda it: it.reset(),
    lambda it: it.fetch_add(1),
    lambda it: it.compare_exchange(0, 1),
    lambda it: operator.setitem(it, 0, it[1]),
    lambda it: it.buf[0],
    lambda it: it.push(b"x") or it.pop(),
    lambda it: it.put([1], timeout=0.001),
    lambda it: it.put(bytes(100_000) if it.max_item_size > 10**5 else b"", timeout=0.001),
    lambda it: it.put_many([b"1", 2], timeout=0.001),
    lambda it: it.set(bytes(100_000)),
    lambda it: it.get(timeout=0.001),
    lambda it: it.get_many(3, timeout=0.001),
    lambda it: in_block(it.reserve(8, timeout=0.001)),
    lambda it: in_block(it.receive(timeout=0.001)),
    lambda it: it.subscribe(history=1).get_nowait(),
    lambda it: asyncio.run(it.get_async(timeout=0.001)),
    lambda it: it.qsize(),
    lambda it: it.task_done(),
    in_block,
]
MAKERS = {name: entry.make for name, entry in ENTRIES.items()}
MAKERS["elastic Queue"] = lambda **where: armsync.Queue(8, **where)
MAKERS["elastic SpscQueue"] = lambda **where: armsync.SpscQueue(8, **where)
ORDINARY = queue.Empty, queue.Full, threading.BrokenBarrierError, ValueError


def calls_for(make):
    def suits(call):
        try:
            call(make())
        except (AttributeError, TypeError):
            return False
        except (*ORDINARY, RuntimeError):
            return not isinstance(make(), armsync.Condition)
        return True

    return [call for call in CALLS if suits(call)]


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_close_races_with_every_call(crew, make, name):
    """The object is named, so that its memory is unmapped with its last handle."""
    calls = calls_for(make)

    def use(thing, done):
        while True:
            try:
                random.choice(calls)(thing)
            except ORDINARY as error:
                if "closed" in str(error):
                    return True
            done.append(None)

    def close(thing, done):
        wait_until(lambda: len(done) > 10)
        thing.close()
        return True

    for _ in range(TRIALS):
        thing, done = make(name=name), []
        thing.unlink()
        ways = use, use, use, close, close
        assert all(together(crew, *(lambda w=w, t=thing, d=done: w(t, d) for w in ways)))


@pytest.mark.parametrize("cls", [armsync.AtomicInt, armsync.Mutex])
def test_a_buffer_is_free_once_close_returns(crew, cls):
    def use(thing, done):
        with pytest.raises(ValueError, match="closed"):
            while True:
                done.append(
                    thing.fetch_add(1) if cls is armsync.AtomicInt else thing.acquire(False)
                )

    def close(thing, done, memory):
        wait_until(lambda: done)
        thing.close()
        memory.close()

    for _ in range(5 * TRIALS):
        memory, done = mmap.mmap(-1, 4096), []
        thing = cls.from_buffer(memory)
        together(crew, *[lambda: use(thing, done)] * 2, lambda: close(thing, done, memory))  # noqa: B023
        assert memory.closed


@pytest.mark.skipif(QEMU_USER, reason="qemu-user may abort when it forks beside busy threads")
def test_a_child_can_use_what_other_threads_were_using(crew):
    q, semaphore, counter = armsync.Queue(), armsync.Semaphore(10**6), armsync.AtomicInt()

    def use():
        q.put([1, "two"])
        q.put(bytes(100_000))
        with semaphore:
            counter.fetch_add(1)
        return [q.get(timeout=PATIENCE) in ([1, "two"], bytes(100_000)) for _ in range(2)]

    def in_child():
        results = use()
        for each in q, semaphore, counter:
            each.close()
        return results

    with meanwhile(crew, *[use] * THREADS):
        for _ in range(TRIALS):
            assert crew.process(in_child).result() == [True, True]


def test_one_of_many_threads_is_told_of_a_death(crew):
    for _ in range(TRIALS // 3):
        told = []
        mutex = armsync.Mutex(on_owner_died=told.append)
        crew.holding(mutex.acquire).kill()
        together(crew, *[lambda mutex=mutex: in_block(mutex)] * THREADS)
        assert told == [mutex]


def test_a_callback_holds_no_other_thread_up(crew):
    """Even if it never blocks."""
    asked = []

    def spin():
        job = crew.thread(lambda: asked.append(barrier.broken))
        while not asked:
            pass
        job.result()

    barrier = armsync.Barrier(1, spin)
    assert barrier.wait() == 0 and asked == [False]


@pytest.mark.skipif(not FREE_THREADED, reason="with a GIL, threads have no buffers of their own")
def test_a_thread_leaves_no_buffers_behind(crew):
    def work():
        q.put_many([{"key": [1.5, "x" * 100]}, complex(1, 2)])
        return counter.fetch_add(1), q.get_many(2)

    def blocks_after(threads):
        for _ in range(threads):
            crew.thread(work).result()
        collect_garbage()
        return sys.getallocatedblocks()

    q, counter = armsync.Queue(), armsync.AtomicInt()
    # The count is the whole process's, and may grow once for other reasons. A leak always does.
    counts = [blocks_after(200) for _ in range(4)]
    assert min(after - before for before, after in itertools.pairwise(counts)) < 50
