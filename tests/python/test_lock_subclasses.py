"""Awaiting goes through the methods that a subclass overrides."""

import asyncio

import pytest

import armsync
from support import PATIENCE, blocked_task, run

LOCKS = {
    armsync.Mutex: (),
    armsync.RecursiveMutex: (),
    armsync.Semaphore: (1,),
    armsync.BoundedSemaphore: (1,),
    armsync.SpinMutex: (),
    armsync.SpinSemaphore: (1,),
}
every_lock = pytest.mark.parametrize("cls", LOCKS)


def logged(cls, log):
    class Logged(cls):
        def acquire(self, blocking=True, timeout=None):
            if taken := super().acquire(blocking, timeout):
                log.append("acquire")
            return taken

        def release(self):
            log.append("release")
            super().release()

    return Logged(*LOCKS[cls])


@every_lock
def test_tasks_exclude_each_other_through_acquire_and_release(cls):
    async def second():
        async with lock:
            log.append("second")

    async def main():
        async with lock:
            assert not await asyncio.ensure_future(attempt())
            task = await blocked_task(second())
            log.append("first")
        await task

    async def attempt():
        return await lock.acquire_async(False) or await lock.acquire_async(timeout=0.002)

    lock = logged(cls, log := [])
    run(main())
    assert log == ["acquire", "first", "release", "acquire", "second", "release"]


@every_lock
def test_the_caller_of_wait_for_is_the_holder(cls):
    async def main():
        assert await asyncio.wait_for(lock.acquire_async(), PATIENCE)
        lock.release()
        with pytest.raises(ValueError, match="NaN"):
            await lock.acquire_async(timeout=float("nan"))

    lock = logged(cls, log := [])
    run(main())
    assert log == ["acquire", "release"] and lock.acquire(False)


@every_lock
def test_async_with_calls_a_subclasss_acquire_async(cls):
    class Impatient(cls):
        async def acquire_async(self):
            raise TimeoutError("too long")

    async def main():
        async with Impatient(*LOCKS[cls]):
            pass

    with pytest.raises(TimeoutError, match="too long"):
        run(main())


def test_an_event_that_clears_itself_does_so_for_a_task():
    class Once(armsync.Event):
        def wait(self, timeout=None):
            return super().wait(timeout) and not self.clear()

    async def main():
        task = await blocked_task(event.wait_async())
        event.set()
        return await task, await event.wait_async(0.001)

    event = Once()
    assert run(main()) == (True, False)


@pytest.mark.parametrize(("cls", "index"), [(armsync.AtomicInt, ()), (armsync.AtomicArray, (0,))])
def test_an_atomics_own_wait_is_awaited(cls, index):
    class Hopeful(cls):
        def wait(self, *arguments):
            return True

    assert run(Hopeful(1).wait_async(*index, 1 - len(index), 0))


def test_wait_for_async_calls_a_conditions_own_wait_async():
    class Counted(armsync.Condition):
        waits = 0

        def wait_async(self, timeout=None):
            self.waits += 1
            return super().wait_async(0)

    async def main():
        async with condition:
            return await asyncio.wait_for(
                condition.wait_for_async(lambda: condition.waits), PATIENCE
            )

    condition = Counted()
    assert run(main()) == 1
