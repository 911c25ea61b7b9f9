import asyncio
import contextlib
import queue

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import armsync
from blockers import BLOCKERS, SLEEPERS, blocked
from support import PATIENCE, has_futex_waitv, python, scale, thread_count


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, PATIENCE))


async def turns(count=5):
    for _ in range(count):
        await asyncio.sleep(0)


async def blocked_task(coroutine):
    task = asyncio.ensure_future(coroutine)
    await turns()
    assert not task.done()
    return task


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
