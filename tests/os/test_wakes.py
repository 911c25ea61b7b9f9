"""Who is woken, and how often. With `no_slices`, a wake that is lost hangs the test."""

import asyncio
import contextlib
import functools
import os
import queue
import signal
import threading
import time

import pytest

import armsync
from armsync import _native
from blockers import SLEEPERS, blocked
from support import (
    Flag,
    blocked_task,
    hang,
    is_asleep,
    run,
    scale,
    sleeping_threads,
    sleeps_of,
    turns,
    wait_until,
)

CROWD = scale(40, 16)
LOCKS = ["Mutex", "RecursiveMutex", "read after write", "write after write", "write after read"]
WATCHFUL = *LOCKS, "recovering", "64-bit wait", "Broadcast.put", "Service.call"
IDLERS = [kind for kind in SLEEPERS if kind not in WATCHFUL]


def wakes_per_step(waiters, step):
    """Lets each waiter go in turn, with the others back asleep in between."""

    def is_settled(waiter):
        try:
            return waiter.done() or is_asleep(waiter.task)
        except OSError:  # It has just ended.
            return False

    wakes = 0
    for gone in range(1, len(waiters) + 1):
        staying = [waiter for waiter in waiters if not waiter.done()]
        before = [sleeps_of(os.getpid(), waiter.task) for waiter in staying]
        step()
        wait_until(lambda gone=gone: sum(waiter.done() for waiter in waiters) == gone)
        wait_until(lambda: all(map(is_settled, waiters)))
        after = [sleeps_of(os.getpid(), waiter.task) for waiter in staying]
        wakes += sum(old != new for old, new in zip(before, after, strict=True))
    return wakes / len(waiters)


@pytest.mark.parametrize("cls", [armsync.Queue, armsync.SpscQueue])
@pytest.mark.parametrize("bound", ["maxsize", "memory", "elastic"])
@pytest.mark.parametrize("size", [8, 1000])
def test_a_freed_place_wakes_about_one_producer(cls, bound, size, crew, no_slices):
    q = cls(0 if bound == "memory" else 2, buffer_size=None if bound == "elastic" else 8192)
    item = bytes(size)
    q.put_many([item] * 1000, block=False)
    producers = [crew.thread(q.put, item).asleep() for _ in range(CROWD)]
    assert wakes_per_step(producers, q.get) <= 4


@pytest.mark.parametrize("cls", [armsync.Queue, armsync.SpscQueue])
@pytest.mark.parametrize("buffer_size", [8192, None])
def test_an_item_wakes_about_one_consumer(cls, buffer_size, crew, no_slices):
    q = cls(buffer_size=buffer_size)
    consumers = [crew.thread(q.get).asleep() for _ in range(CROWD)]
    assert wakes_per_step(consumers, lambda: q.put(1)) <= 3


def test_a_permit_wakes_about_one_waiter(crew, no_slices):
    semaphore = armsync.Semaphore(0)
    waiters = [crew.thread(semaphore.acquire).asleep() for _ in range(CROWD)]
    assert wakes_per_step(waiters, semaphore.release) <= 3


def all_find_it_shut(producers):
    for producer in producers:
        with pytest.raises(armsync.ShutDown):
            producer.result()


@pytest.mark.parametrize("cls", [armsync.Queue, armsync.SpscQueue])
def test_a_small_item_is_not_left_asleep_behind_large_ones(cls, crew, no_slices):
    q, held = cls(buffer_size=4096), []
    count = q.put_many([b"small"] * 1000, block=False)
    if cls is armsync.Queue:  # Held blocks leave no place for a large item, so it gets no priority.
        for index in range(count):
            if index % 4:
                q.put(q.get())
            else:
                held.append(q.receive())
                held[-1].__enter__()
        q.put_many([b"small"] * 1000, block=False)
    large = [crew.thread(q.put, bytes(q.max_item_size)).asleep() for _ in range(3)]
    small = crew.thread(q.put, b"small").asleep()
    q.get()
    small.result()
    q.shutdown()
    all_find_it_shut(large)


def hold_all_room(q, held):
    """A producer gets no priority for an item that held blocks leave no place for."""
    for size in q.max_item_size, 2**15, 2**10, 1:
        with contextlib.suppress(queue.Full):
            while size <= q.max_item_size:
                held.enter_context(q.reserve(size, block=False))


@pytest.mark.parametrize(("small", "large"), [(1, 2), (7, 8), (5, 6), (4094, 4095), (5000, 5001)])
def test_room_finds_the_one_producer_that_it_suits(small, large, crew, no_slices):
    """In units of 128 bytes."""
    q = armsync.Queue(buffer_size=(2 * large + 8) * 170)
    q.put(bytes(small * 128))
    with pytest.raises(KeyError), contextlib.ExitStack() as held:
        hold_all_room(q, held)
        others = [crew.thread(q.put, bytes(large * 128)).asleep() for _ in range(3)]
        suited = crew.thread(q.put, bytes(small * 128)).asleep()
        q.get()
        suited.result()
        q.shutdown()
        raise KeyError  # Drops the reservations.
    all_find_it_shut(others)


@pytest.mark.parametrize("cls", [armsync.Queue, armsync.SpscQueue])
@pytest.mark.parametrize("bound", ["maxsize", "memory", "elastic"])
def test_producers_of_many_sizes_are_not_all_woken(cls, bound, crew, no_slices):
    q = cls(0 if bound == "memory" else 2, buffer_size=None if bound == "elastic" else 8192)
    q.put_many([bytes(1000)] * 100, block=False)

    def produce(item):
        with contextlib.suppress(armsync.ShutDown):
            while True:
                q.put(item)

    def sleeps():
        wait_until(lambda: all(is_asleep(producer.task) for producer in producers))
        return sum(sleeps_of(os.getpid(), producer.task) for producer in producers)

    producers = [crew.thread(produce, bytes(1000 - 16 * n)).asleep() for n in range(CROWD)]
    before, items = sleeps(), 0
    for _ in range(CROWD // 2):
        items += len(q.get_many(2))
        after = sleeps()
    q.shutdown()
    assert [producer.result() for producer in producers] == [None] * CROWD
    assert (after - before) / items <= 12  # Waits for the GIL count too.


def test_a_producer_woken_in_vain_wakes_none_that_need_as_much(crew, no_slices):
    q = armsync.Queue(buffer_size=8192)
    with pytest.raises(KeyError), contextlib.ExitStack() as held:
        q.put_many([b""] * 3)
        hold_all_room(q, held)
        producers = [crew.thread(q.put, bytes(1000)).asleep() for _ in range(CROWD)]
        before = [sleeps_of(os.getpid(), each.task) for each in producers]
        q.get()
        wait_until(lambda: sleeps_of(os.getpid(), producers[0].task) > before[0])
        wait_until(lambda: all(is_asleep(each.task) for each in producers))
        assert [sleeps_of(os.getpid(), each.task) for each in producers[1:]] == before[1:]
        q.shutdown()
        raise KeyError  # Drops the reservations.
    all_find_it_shut(producers)


def test_a_notify_wakes_one_loop(crew, no_slices):
    condition = armsync.Condition()

    async def wait():
        async with condition:
            await condition.wait_async()

    loops = []
    for count in range(1, 5):
        loops.append(crew.process(lambda: asyncio.run(wait())))
        wait_until(lambda count=count: condition._waiting() == count)
    for loop in loops:
        wait_until(lambda loop=loop: is_parked(loop.pid))
    before = [sleeps_of(loop.pid) for loop in loops[1:]]
    with condition:
        condition.notify()
    loops[0].result()
    assert [sleeps_of(loop.pid) for loop in loops[1:]] == before


def is_parked(pid):
    """Whether a process's loop is idle, with a watcher asleep on its behalf."""
    tasks = os.listdir(f"/proc/{pid}/task")
    states = [state_of(pid, task) for task in tasks]
    return set(states) == {"S"} and any(is_asleep(task) for task in tasks if task != str(pid))


def state_of(pid, task):
    with open(f"/proc/{pid}/task/{task}/stat") as stat:
        return stat.read().rpartition(")")[2].split()[0]


def test_idle_waiters_sleep_long(crew):
    """A task and a thread in each call, against a lock's waiter, which must look for a death."""
    assert _native.long_slice(False) >= 0.5 and _native.long_slice(True) == 0.2

    def wait(kind, awaits):
        with blocked(kind) as blocker:
            asyncio.run(blocker.awaited(None)) if awaits else blocker.call(None)

    async def barrier_crowd():
        barrier = armsync.Barrier(1000)
        await asyncio.gather(*(barrier.wait_async() for _ in range(100)))

    idlers = {(kind, False): crew.process(wait, kind, False).asleep() for kind in IDLERS}
    idlers |= {(kind, True): crew.process(wait, kind, True) for kind in IDLERS}
    idlers["crowd", True] = crew.process(lambda: asyncio.run(barrier_crowd()))
    for (_, awaits), idler in idlers.items():
        wait_until(lambda idler=idler, awaits=awaits: not awaits or is_parked(idler.pid))
    clock = crew.process(wait, "Mutex", False).asleep()
    started = time.monotonic()
    before = {key: sleeps_of(idler.pid) for key, idler in idlers.items()}
    goal = sleeps_of(clock.pid) + 60
    wait_until(lambda: sleeps_of(clock.pid) >= goal)
    woken = {key: sleeps_of(idler.pid) - before[key] for key, idler in idlers.items()}
    # Each wake may sleep a few times: on a lock, or on the way back from a short first slice.
    slices = {
        awaits: (time.monotonic() - started) / _native.long_slice(not awaits)
        for awaits in (False, True)
    }
    allowed = {False: 4 + slices[False], True: 4 + 3 * slices[True]}
    assert {key: count for key, count in woken.items() if count > allowed[key[1]]} == {}


class Interrupted(Exception):
    pass


def interrupt(*_):
    raise Interrupted


def once_it_sleeps_for_ever(main, action):
    """Lets the main thread reach its long sleeps, and then makes those endless."""
    wait_until(lambda: is_asleep(main))  # Until then, it sleeps only for the GIL.
    goal = sleeps_of(os.getpid(), main) + 5
    wait_until(lambda: sleeps_of(os.getpid(), main) > goal)
    _native.set_sleep_slice(3_600_000)

    def has_settled():
        count = sleeps_of(os.getpid(), main)
        time.sleep(0.02)  # Longer than any sleep of the old length.
        return is_asleep(main) and sleeps_of(os.getpid(), main) == count

    wait_until(has_settled)
    action()


@pytest.mark.parametrize("kind", ["Semaphore", "Queue.get", "32-bit wait", "64-bit wait"])
def test_a_signal_ends_a_long_sleep_even_if_it_restarts_calls(kind, crew):
    def wait():
        signal.signal(signal.SIGUSR1, interrupt)
        signal.siginterrupt(signal.SIGUSR1, False)
        send = functools.partial(signal.pthread_kill, threading.get_ident(), signal.SIGUSR1)
        _native.set_sleep_slice(1)
        with blocked(kind) as blocker, pytest.raises(Interrupted):
            crew.thread(once_it_sleeps_for_ever, threading.get_native_id(), send)
            blocker.call(None)
        return True

    assert crew.process(wait).result()


@pytest.mark.parametrize("kind", SLEEPERS)
@pytest.mark.parametrize("awaits", [False, True])
def test_closing_ends_a_sleep_of_any_length(kind, awaits, crew, no_slices):
    with blocked(kind) as blocker:
        if awaits:

            async def main():
                task = await blocked_task(blocker.awaited(None))
                blocker.thing.close()
                await task

            waiter = crew.thread(run, main())
        else:
            waiter = crew.thread(blocker.call, None).asleep()
            blocker.thing.close()
        with pytest.raises(ValueError, match="closed"):
            waiter.result()


@pytest.mark.parametrize("awaits", [False, True], ids=["a thread", "a task"])
@pytest.mark.parametrize(
    "kind",
    [
        "Mutex",
        "Semaphore",
        "read after write",
        "write after write",
        "write after read",
        "Queue.get",
        "Queue.put",
        "Queue.put at maxsize",
        "elastic Queue.get",
        "elastic Queue.put at maxsize",
        "32-bit wait",
    ],
)
def test_a_busy_loop_delays_no_other_waiter(kind, awaits, crew, no_slices):
    async def busy(blocker):
        task = await blocked_task(blocker.awaited(None))
        await asyncio.sleep(0.005)  # Long enough to be given any priority.
        assert not task.done()
        parked.set()
        hang()

    parked = Flag()
    with blocked(kind) as blocker:
        first = crew.process(lambda: asyncio.run(busy(blocker)))
        parked.wait()
        wait_until(lambda: is_parked(first.pid))
        if awaits:
            idle = crew.process(lambda: asyncio.run(blocker.awaited(None)))
            wait_until(lambda: is_parked(idle.pid))
        else:
            idle = crew.process(blocker.call, None).asleep()
        blocker.unblock()
        assert idle.result()


def test_a_loop_that_is_always_late_still_gets_its_turn(crew):
    lock, stop = armsync.RWLock(), armsync.Event()

    def read():
        while not stop.is_set():
            with lock.read():
                time.sleep(0.001)

    async def main():
        writer = asyncio.ensure_future(lock.write().acquire_async())
        while not writer.done():
            time.sleep(0.005)
            await turns(1)
        stop.set(), lock.write().release()

    readers = [crew.process(read) for _ in range(3)]
    run(main())
    assert [reader.result() for reader in readers] == [None] * 3


def test_an_item_whose_producer_died_before_waking_anyone_is_found(crew):
    """The gate's mark is erased, so that the put wakes nobody."""

    def put_in_silence():
        memoryview(q._place.segment)[q._place.offset + 384] &= ~1
        q.put("item")

    async def main():
        task = await blocked_task(q.get_async())
        wait_until(sleeping_threads)
        put_in_silence()
        return await task

    q = armsync.Queue(buffer_size=4096)
    consumer = crew.thread(q.get).asleep()
    put_in_silence()
    assert consumer.result() == run(main()) == "item"
    with pytest.raises(queue.Empty):
        q.get_nowait()
