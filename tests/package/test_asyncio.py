import asyncio
import contextlib
import json
import mmap
import pickle
import queue

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import armsync
from blockers import BLOCKERS, SLEEPERS, blocked
from garbage import collect_garbage
from support import (
    PATIENCE,
    blocked_task,
    has_futex_waitv,
    open_descriptors,
    python,
    run,
    scale,
    thread_count,
    turns,
)


def test_importing_armsync_leaves_asyncio_and_rich_out():
    python("-c", "import armsync, sys; assert not {'asyncio', 'rich', 'numpy'} & set(sys.modules)")


@pytest.mark.parametrize("kind", BLOCKERS)
def test_every_wait_times_out_and_is_woken(kind, request):
    if kind in SLEEPERS:
        request.getfixturevalue("no_slices")

    async def main():
        with blocked(kind) as blocker:
            assert not await blocker.awaited(0.01) and not await blocker.awaited(0)
        with blocked(kind) as blocker:
            task = await blocked_task(blocker.awaited(None))
            blocker.unblock()
            assert await task

    run(main())


@pytest.mark.parametrize("kind", BLOCKERS)
def test_a_cancelled_wait_leaves_the_next_its_turn(kind):
    async def main():
        with blocked(kind) as blocker:
            cancelled = await blocked_task(blocker.awaited(None))
            cancelled.cancel()
            await asyncio.wait([cancelled])
            task = await blocked_task(blocker.awaited(None))
            blocker.unblock()
            assert await task and cancelled.cancelled()

    run(main())


@pytest.mark.parametrize("kind", ["Mutex", "Queue.get", "Event"])
def test_closing_ends_a_wait(kind):
    async def main():
        with blocked(kind) as blocker, pytest.raises(ValueError, match="closed"):
            task = await blocked_task(blocker.awaited(None))
            blocker.thing.close()
            await task

    run(main())


def test_ready_operations_never_suspend():
    async def ready():
        q, event, rw = armsync.Queue(), armsync.Event(), armsync.RWLock()
        event.set()
        async with (
            armsync.Mutex(),
            armsync.Semaphore(),
            armsync.RecursiveMutex(),
            armsync.Condition(),
            rw.read(),
        ):
            await q.put_async(None)
            return (
                await q.get_async(),
                await event.wait_async(),
                await armsync.Barrier(1).wait_async(),
            )

    async def main():
        with pytest.raises(StopIteration) as finished:
            ready().send(None)
        assert finished.value.value == (None, True, 0)

    run(main())


def test_argument_errors_are_those_of_the_blocking_calls():
    async def main():
        q = armsync.Queue(1, buffer_size=1024)
        await q.put_async(1)
        waiting = await blocked_task(q.put_async(2))
        for call, error in [
            (lambda: armsync.Mutex().acquire_async(False, 1), ValueError),
            (lambda: q.get_async(timeout=-1), ValueError),
            (lambda: q.put_async(bytes(2000)), ValueError),
            (lambda: q.put_async(3, block=False), queue.Full),
        ]:
            with pytest.raises(error):
                await call()
        q.shutdown()
        with pytest.raises(armsync.ShutDown):
            await waiting

    run(main())


@pytest.mark.parametrize("cls", [armsync.Queue, armsync.SpscQueue])
def test_a_thousand_tasks_share_one_thread_and_leave_the_loop_free(cls, crew, no_slices):
    q, go = cls(8), armsync.Event()
    feeder = crew.process(lambda: go.wait() and q.put_many(range(1000)))

    async def main():
        before = thread_count()
        tasks = [asyncio.ensure_future(q.get_async()) for _ in range(1000)]
        await turns(50)
        assert thread_count() <= before + 1 and not any(task.done() for task in tasks)
        go.set()
        assert await asyncio.gather(*tasks) == list(range(1000))

    run(main())
    assert feeder.result() == 1000


def test_tasks_on_different_objects_share_threads(no_slices):
    if not has_futex_waitv():
        pytest.skip("needs futex_waitv")

    async def main():
        before, events = thread_count(), [armsync.Event() for _ in range(500)]
        tasks = [asyncio.ensure_future(event.wait_async()) for event in events]
        await turns()
        assert thread_count() <= before + 4
        for event in events:
            event.set()
        assert all(await asyncio.gather(*tasks))

    run(main())


@settings(max_examples=scale(40, 5))
@given(
    st.lists(
        st.tuples(st.integers(0, 6), st.sampled_from([None, 0, 1e-4, 1e-3])),
        min_size=1,
        max_size=25,
    )
)
def test_cancellation_at_any_moment_loses_and_leaks_nothing(plan):
    q, semaphore, rw, got = armsync.Queue(2), armsync.Semaphore(2), armsync.RWLock(), []
    condition, sent = armsync.Condition(), []

    async def work(number, timeout):
        with contextlib.suppress(queue.Full, queue.Empty):
            async with semaphore, rw.write() if number % 3 else rw.read():
                await asyncio.sleep(0)
            async with condition:
                condition.notify()
                await condition.wait_async(1e-4)
            if number % 2:
                await q.put_async(number, timeout=timeout)
                sent.append(number)
            else:
                got.append(await q.get_async(timeout=timeout))

    async def main():
        tasks = [
            asyncio.ensure_future(work(number, timeout)) for number, (_, timeout) in enumerate(plan)
        ]
        for task, (delay, _) in zip(tasks, plan, strict=True):
            await asyncio.wait(tasks, timeout=delay * 3e-4)
            task.cancel()
        for result in await asyncio.gather(*tasks, return_exceptions=True):
            assert result is None or isinstance(result, asyncio.CancelledError)

    run(main())
    assert sorted(got + [q.get() for _ in range(q.qsize())]) == sorted(sent)
    assert semaphore.value == 2 and "readers=0" in repr(rw) and not condition.locked()
    assert rw.write().acquire(False)


def test_a_recursive_mutex_belongs_to_its_task():
    lock = armsync.RecursiveMutex()

    async def intrude():
        with pytest.raises(RuntimeError):
            lock.release()
        return await lock.acquire_async(timeout=0.001)

    async def main():
        assert await asyncio.wait_for(lock.acquire_async(), PATIENCE)
        async with lock:
            with lock:
                assert not await asyncio.ensure_future(intrude())
        lock.release()
        assert not lock.locked()

    run(main())


def test_a_notified_task_that_is_cancelled_passes_it_on():
    condition = armsync.Condition()

    async def wait():
        async with condition:
            return await condition.wait_async()

    async def main():
        first, second = await blocked_task(wait()), await blocked_task(wait())
        async with condition:
            condition.notify()
            first.cancel()
            await turns()
        assert await second
        async with condition:
            assert await condition.wait_for_async(list, 0.001) == []

    run(main())


def test_a_waiting_task_recovers_a_lock_from_the_dead(crew):
    mutex = armsync.Mutex(on_owner_died=lambda _: None)
    holder = crew.holding(mutex.acquire)

    async def main():
        task = await blocked_task(mutex.acquire_async())
        holder.kill()
        assert await task and mutex.owner_died

    run(main())


LOCKS = {
    "Mutex": (armsync.Mutex, lambda lock: lock),
    "RecursiveMutex": (armsync.RecursiveMutex, lambda lock: lock),
    "Semaphore": (armsync.Semaphore, lambda lock: lock),
    "SpinMutex": (armsync.SpinMutex, lambda lock: lock),
    "Condition": (armsync.Condition, lambda lock: lock),
    "read": (armsync.RWLock, armsync.RWLock.read),
    "write": (armsync.RWLock, armsync.RWLock.write),
}


@pytest.mark.parametrize(("cls", "side"), LOCKS.values(), ids=LOCKS)
@pytest.mark.parametrize("stacked", [False, True])
def test_async_with_releases_after_close(cls, side, stacked, crew):
    lock = cls()
    other = pickle.loads(pickle.dumps(lock))

    async def main():
        async with contextlib.AsyncExitStack() if stacked else side(lock) as stack:
            if stacked:
                await stack.enter_async_context(side(lock))
            lock.close()

    run(main())
    assert crew.process((other.write() if cls is armsync.RWLock else other).acquire, False).result()


@pytest.mark.parametrize("kind", BLOCKERS)
def test_wait_for_works_round_every_call(kind):
    async def main():
        with blocked(kind) as blocker:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(blocker.awaited(None), 0.001)
            task = await blocked_task(asyncio.wait_for(blocker.awaited(None), PATIENCE))
            await turns()
            blocker.unblock()
            assert await task

    run(main())


@pytest.mark.parametrize("make", [lambda: None, armsync.Mutex, armsync.RecursiveMutex])
def test_wait_for_leaves_a_conditions_lock_with_the_calling_task(make):
    condition, items = armsync.Condition(make()), []

    async def produce():
        async with condition:
            items.append(1)
            condition.notify()

    async def main():
        async with condition:
            for seconds in (0, 0.001):
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(condition.wait_async(), seconds)
            producers = [asyncio.ensure_future(produce())]
            assert await asyncio.wait_for(condition.wait_async(), PATIENCE)
            producers += [asyncio.ensure_future(produce()) for _ in range(2)]
            assert await asyncio.wait_for(condition.wait_for_async(lambda: items[2:]), PATIENCE)
            condition.notify()
        await asyncio.gather(*producers)
        assert not condition.locked()

    run(main())


@pytest.mark.parametrize("ending", ["timeout", "cancellation", "success"])
@pytest.mark.parametrize("cls", [armsync.Event, armsync.Semaphore, armsync.AtomicInt])
def test_a_buffer_can_be_closed_as_soon_as_an_await_has_ended(cls, ending):
    memory = mmap.mmap(-1, 8)
    thing = cls.from_buffer(memory)
    wait, unblock = {
        armsync.Event: lambda: (thing.wait_async, thing.set),
        armsync.Semaphore: lambda: (lambda t: thing.acquire_async(True, t), thing.release),
        armsync.AtomicInt: lambda: (
            lambda t: thing.wait_async(0, t),
            lambda: (thing.store(1), thing.notify_all()),
        ),
    }[cls]()

    async def main():
        task = asyncio.ensure_future(wait(0.01 if ending == "timeout" else None))
        await turns()
        {"timeout": int, "cancellation": task.cancel, "success": unblock}[ending]()
        await asyncio.wait([task])
        thing.close()
        memory.close()

    run(main())
    assert memory.closed


def test_a_waiting_put_converts_its_arguments_and_its_item_once():
    calls = []

    class Counted:
        def __reduce__(self):
            calls.append("item")
            return int, ()

        def __float__(self):
            calls.append("timeout")
            return float(PATIENCE)

    async def main():
        q = armsync.Queue(1, buffer_size=1024)
        q.put("in the way")
        task = await blocked_task(q.put_async(Counted(), timeout=Counted()))
        for _ in range(5):  # Each is a wake that comes to nothing.
            q.put(q.get())
            await asyncio.sleep(0.002)
        q.get()
        await task

    run(main())
    assert sorted(calls) == ["item", "timeout"]


def test_a_subclass_that_encodes_its_own_items_is_awaited_through_its_methods():
    class JsonQueue(armsync.Queue):
        def put(self, item, block=True, timeout=None):
            super().put(json.dumps(item).encode(), block, timeout)

        def get(self, block=True, timeout=None):
            return json.loads(super().get(block, timeout))

    async def main():
        q = JsonQueue(1, raw=True)
        with pytest.raises(queue.Empty):
            await q.get_async(timeout=0.001)
        getter = await blocked_task(q.get_async())
        await q.put_async([1]), await q.put_async([2])
        return await getter, await q.get_async()

    assert run(main()) == ([1], [2])


def test_a_closed_loop_leaves_no_descriptor(crew):
    def run_loops():
        run(armsync.Event().wait_async(0.001))
        collect_garbage()
        anchor, before = armsync.Event(), open_descriptors()
        for _ in range(5):
            run(anchor.wait_async(0.001))
        return open_descriptors() - before

    assert crew.process(run_loops).result() == 0


def test_a_native_call_cannot_be_misused():
    call = armsync.Event()._wait_async(0)
    with pytest.raises(TypeError):
        call.throw(3)
    assert list(call) == []
    for again in (lambda: call.send(None), lambda: list(call)):
        with pytest.raises(RuntimeError, match="already"):
            again()
    with pytest.raises(RuntimeError, match="no running event loop"):
        armsync.Event().wait_async().send(None)


@pytest.mark.python_alone
def test_under_trio_a_call_that_needs_asyncio_says_so():
    trio = pytest.importorskip("trio")

    class Overriding(armsync.Queue):
        def get(self, block=True, timeout=None):
            return super().get(block, timeout)

    async def main():
        q = armsync.Queue()
        await q.put_async("ready")
        assert await q.get_async() == "ready"
        for call in (
            q.get_async,
            Overriding().get_async,
            armsync.Event().wait_async,
            lambda: armsync.wait_async([q]),
            armsync.RecursiveMutex().acquire_async,  # It could not tell Trio's tasks apart.
        ):
            with pytest.raises(RuntimeError, match=r"asyncio.*Trio"):
                await call()

    trio.run(main)
