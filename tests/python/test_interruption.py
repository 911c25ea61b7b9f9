"""Ctrl-C and cancellation at any instant of the calls that have several steps."""

import asyncio
import contextlib
import itertools
import os
import signal
import sys
import threading
import warnings

import pytest

import armsync
from garbage import collect_garbage
from support import PATIENCE, blocked_task, is_asleep, run, scale, turns, wait_until

CONDITIONS = {
    "its own": armsync.Condition,
    "Mutex": lambda: armsync.Condition(armsync.Mutex()),
    "Semaphore": lambda: armsync.Condition(armsync.Semaphore()),
    "SpinMutex": lambda: armsync.Condition(armsync.SpinMutex(wait="yield")),
    "the write side": lambda: armsync.Condition(armsync.RWLock().write()),
    "threading.Lock": lambda: armsync.Condition(threading.Lock()),
    "threading.RLock": lambda: armsync.Condition(threading.RLock()),
    "threading.Condition": lambda: threading.Condition(armsync.RecursiveMutex()),
}
OURS = [kind for kind in CONDITIONS if not kind.startswith("threading")]


def at_every_instant(action, check):
    """Repeats `action` until a Ctrl-C ends it, a little later each time."""
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for attempt in range(scale(300, 60)):
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 1e-5 + attempt * scale(1e-6, 5e-5))
            while True:
                action()
        check()


def is_free(lock, crew):
    return crew.thread(lambda: lock.acquire(False) and lock.release() is None).result()


@pytest.mark.parametrize("kind", [kind for kind in CONDITIONS if kind != "threading.Condition"])
def test_ctrl_c_at_any_instant_of_a_conditions_wait(kind, crew):
    if kind not in OURS and sys.version_info[:2] == (3, 14):
        pytest.skip("in this Python, Ctrl-C can leave a threading lock held by any `with`")

    def hammer():
        condition = CONDITIONS[kind]()

        def wait():
            with condition:
                condition.wait(0), condition.notify(), condition.wait(1e-6)

        def check():
            assert is_free(condition, crew) and condition._waiting() == 0

        at_every_instant(wait, check)

    crew.process(hammer).result()


@pytest.mark.parametrize("kind", [kind for kind in CONDITIONS if "RLock" not in kind])
def test_ctrl_c_while_the_lock_is_being_taken_back(kind, crew):
    def waiter():
        condition, handled, inside = CONDITIONS[kind](), threading.Semaphore(0), []

        def interrupt(*_):
            handled.release()
            raise KeyboardInterrupt

        def holder():
            with condition:
                inside.append(True)
                for _ in range(3):  # The first ends the wait, and the others find the retaking.
                    while not handled.acquire(timeout=0.05):
                        signal.pthread_kill(main, signal.SIGINT)
                inside.clear()

        main = threading.get_ident()
        signal.signal(signal.SIGINT, interrupt)
        with condition:
            other = crew.thread(holder)
            with pytest.raises(KeyboardInterrupt):
                try:
                    condition.wait()
                finally:
                    signal.signal(signal.SIGINT, signal.SIG_IGN)
            assert not inside and not is_free(condition, crew)
        other.result()
        return is_free(condition, crew)

    assert crew.process(waiter).result()


def test_a_wait_keeps_the_lock_when_telling_of_a_death_raises(crew):
    mutex = armsync.Mutex(on_owner_died=lambda _: 1 / 0)
    condition = armsync.Condition(mutex)

    def notify_and_die():
        mutex.acquire(), condition.notify(), os._exit(0)

    with condition:
        crew.process(notify_and_die)
        with pytest.raises(ZeroDivisionError):
            condition.wait()
        assert mutex.owner_died
    with pytest.raises(ZeroDivisionError):  # The next holder is told again.
        mutex.acquire()


def test_ctrl_c_at_any_instant_leaves_no_party_counted(crew):
    def hammer():
        alone, waiting = armsync.Barrier(1), armsync.Barrier(2)

        def check():
            assert (waiting.n_waiting, waiting.broken, alone.broken) == (0, False, False)
            assert alone.wait() == 0

        def wait():
            for _ in range(50):
                alone.wait()
            waiting.wait()

        at_every_instant(wait, check)

    crew.process(hammer).result()


def test_an_interrupted_party_does_not_wait_for_the_action(crew):
    def party():
        def act():
            os.kill(os.getpid(), signal.SIGINT)
            assert left.wait(PATIENCE)

        left, main = threading.Event(), threading.get_native_id()
        barrier = armsync.Barrier(2, act)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        last = crew.thread(lambda: wait_until(lambda: is_asleep(main)) and barrier.wait())
        with pytest.raises(KeyboardInterrupt):
            barrier.wait()
        left.set()
        return last.result(), barrier.n_waiting

    assert crew.process(party).result() == (1, 0)


@pytest.mark.parametrize(
    "make",
    [armsync.Mutex, armsync.RecursiveMutex, armsync.Semaphore, armsync.Condition],
    ids=lambda cls: cls.__name__,
)
def test_ctrl_c_at_any_instant_of_an_async_with(make, crew):
    async def hammer():
        lock = make()
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for attempt in range(scale(300, 60)):
            with contextlib.suppress(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 1e-5 + attempt * scale(1e-6, 5e-5))
                while True:
                    async with lock:
                        abs(attempt)
            assert is_free(lock, crew)

    def in_a_child():
        # A Ctrl-C between making a coroutine and awaiting it has taken nothing, but Python warns.
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")
        asyncio.run(hammer())

    crew.process(in_a_child).result()


@pytest.mark.parametrize("kind", OURS)
@pytest.mark.parametrize("cancellations", [1, 3])
def test_a_cancelled_wait_has_the_lock_again(kind, cancellations):
    condition, inside = CONDITIONS[kind](), []

    async def wait():
        async with condition:
            try:
                await condition.wait_async()
            finally:
                assert not inside

    async def main():
        task = await blocked_task(wait())
        async with condition:
            inside.append(True)
            for _ in range(cancellations):
                task.cancel()
                await turns()
            inside.clear()
        await asyncio.wait([task])
        assert task.cancelled() and condition._waiting() == 0 and condition.acquire(False)

    run(main())


@pytest.mark.parametrize("leavers", [*itertools.combinations(range(4), 2), (0, 1, 2, 3)])
def test_each_index_is_given_once_whoever_has_withdrawn(leavers):
    barrier = armsync.Barrier(5)

    async def main():
        for _ in range(3):
            tasks = [await blocked_task(barrier.wait_async()) for _ in range(4)]
            for index in leavers:
                tasks[index].cancel()
                await asyncio.wait([tasks[index]])
            assert barrier.n_waiting == 4 - len(leavers)
            stayers = [task for task in tasks if not task.done()]
            later = [barrier.wait_async() for _ in range(len(leavers) + 1)]
            assert sorted(await asyncio.gather(*stayers, *later)) == [0, 1, 2, 3, 4]

    run(main())


def test_a_slow_party_draws_its_index_from_its_own_round(crew):
    barrier = armsync.Barrier(3)

    async def round_with_a_gap(start_second):
        first = await blocked_task(barrier.wait_async())
        second = await start_second()
        first.cancel()
        await asyncio.wait([first])
        return second, await asyncio.gather(barrier.wait_async(), barrier.wait_async())

    async def stopped_process():
        process = crew.process(barrier.wait).asleep()
        process.stop()
        return process

    async def main():
        slow, others = await round_with_a_gap(stopped_process)
        for _ in range(3):
            await (await round_with_a_gap(lambda: blocked_task(barrier.wait_async())))[0]
        slow.resume()
        assert sorted([slow.result(), *others]) == [0, 1, 2]

    run(main())


@pytest.mark.parametrize("make", [armsync.Mutex, armsync.RecursiveMutex])
def test_tasks_left_in_a_closed_loop_hold_nothing(make, crew):
    condition, barrier, lock = armsync.Condition(make()), armsync.Barrier(2), armsync.RWLock()

    async def wait():
        async with condition:
            await condition.wait_async()

    async def start():
        for call in (wait(), barrier.wait_async(), lock.write().acquire_async()):
            await blocked_task(call)

    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)
    with lock.read():
        loop.run_until_complete(start())
        collect_garbage()
        assert (condition._waiting(), barrier.n_waiting) == (1, 1)  # The loop keeps its tasks.
        loop.close()
        del loop
        collect_garbage()
    assert (condition._waiting(), barrier.n_waiting) == (0, 0)
    assert is_free(condition, crew) and is_free(lock.write(), crew)
