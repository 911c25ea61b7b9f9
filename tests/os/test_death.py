"""Recovery from a holder that dies, and none from one that has not."""

import asyncio
import ctypes
import errno
import mmap
import os
import random
import resource
import signal
import warnings

import pytest

import armsync
from armsync import Mutex, OwnerDiedWarning, RecursiveMutex, RWLock
from garbage import collect_garbage
from support import Flag, as_root, hang, scale, wait_until

# The class, the side that the victim holds, and the side that is wanted next.
CASES = {
    "Mutex": (Mutex, lambda lock: lock, lambda lock: lock),
    "RecursiveMutex": (RecursiveMutex, lambda lock: lock, lambda lock: lock),
    "writer then writer": (RWLock, RWLock.write, RWLock.write),
    "writer then reader": (RWLock, RWLock.write, RWLock.read),
    "reader then writer": (RWLock, RWLock.read, RWLock.write),
}
every_lock = pytest.mark.parametrize(("cls", "held", "wanted"), CASES.values(), ids=CASES)


@every_lock
@pytest.mark.parametrize("blocking", [True, False])
def test_the_next_holder_is_warned_once(cls, held, wanted, blocking, crew):
    lock = cls()
    crew.holding(held(lock).acquire).kill()
    assert not lock.owner_died
    with pytest.warns(OwnerDiedWarning, match="died"):
        assert wanted(lock).acquire(blocking)
    assert lock.owner_died
    wanted(lock).release()
    with wanted(lock):
        assert not lock.owner_died


@every_lock
def test_exactly_one_of_the_waiters_is_told(cls, held, wanted, crew):
    told = armsync.AtomicInt()
    lock = cls(
        on_owner_died=lambda given: told.fetch_add(1 if given is lock and given.owner_died else 100)
    )
    holder = crew.holding(held(lock).acquire)

    def wait():
        with wanted(lock):
            return True

    waiters = [crew.process(wait).asleep() for _ in range(3)]
    holder.kill()
    assert [waiter.result() for waiter in waiters] == [True] * 3
    assert told.load() == 1


@every_lock
@pytest.mark.parametrize("how", ["callback", "warning"])
def test_if_telling_raises_the_next_holder_is_told_again(cls, held, wanted, how, crew):
    lock = cls(on_owner_died=(lambda _: 1 / 0) if how == "callback" else None)
    crew.holding(held(lock).acquire).kill()

    def fail():
        with (
            pytest.raises(ZeroDivisionError if how == "callback" else OwnerDiedWarning),
            wanted(lock),
        ):
            pass
        return not lock.owner_died

    assert fail() and fail() and crew.process(fail).result()


@every_lock
def test_a_stopped_holder_keeps_its_lock(cls, held, wanted, crew):
    lock, taken, go = cls(), Flag(), Flag()

    def hold():
        with held(lock):
            taken.set()
            go.wait()

    holder = crew.process(hold)
    taken.wait()
    holder.stop()
    assert not wanted(lock).acquire(timeout=2 if cls is Mutex else 0.1)
    holder.resume()
    go.set()
    with wanted(lock):
        assert not lock.owner_died
    holder.result()


@every_lock
@pytest.mark.parametrize("how", ["close", "drop"])
def test_letting_go_of_the_handle_is_not_death(cls, held, wanted, how, crew, name):
    def take():
        lock = cls(name=name)
        held(lock).acquire()
        if how == "close":
            lock.close()
        del lock
        collect_garbage()
        Mutex().close()

    holder = crew.holding(take)
    lock = cls(name=name)
    assert not wanted(lock).acquire(False)
    holder.kill()
    with pytest.warns(OwnerDiedWarning):
        assert wanted(lock).acquire(False)
    wanted(lock).release()


@every_lock
def test_a_callback_gets_a_handle_even_if_the_caller_kept_none(cls, held, wanted, crew, name):
    crew.holding(lambda: held(cls(name=name)).acquire()).kill()
    seen = []
    with wanted(cls(name=name, on_owner_died=lambda lock: seen.append((type(lock), lock.name)))):
        pass
    assert seen == [(cls, name)]


def test_a_zombie_is_dead(crew):
    mutex = Mutex()
    holder = crew.holding(mutex.acquire)
    os.kill(holder.pid, signal.SIGKILL)
    os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WNOWAIT)
    wait_until(lambda: not mutex.locked())
    with pytest.warns(OwnerDiedWarning):
        assert mutex.acquire(False)


def test_a_child_does_not_keep_its_dead_parent_alive(crew):
    mutex, orphan = Mutex(), armsync.AtomicInt()

    def take_and_fork():
        mutex.acquire()
        orphan.store(crew.holding(lambda: None).pid)

    parent = crew.holding(take_and_fork)
    try:
        parent.kill()
        with pytest.warns(OwnerDiedWarning):
            assert mutex.acquire(False)
    finally:
        os.kill(orphan.load(), signal.SIGKILL)


def test_a_childs_death_takes_nothing_from_its_parent(crew):
    mutex = Mutex()
    with mutex:
        crew.holding(lambda: None).kill()
        assert not crew.process(mutex.acquire, False).result()


def test_closing_another_descriptor_of_the_file_is_not_death(crew, name):
    mutex = Mutex(name=name)
    with mutex:
        os.close(os.open(f"/dev/shm/{name}", os.O_RDWR))
        Mutex(name=name).close()
        assert not crew.process(mutex.acquire, False).result()


def test_a_child_forked_with_no_descriptor_to_spare_is_not_taken_for_dead(crew):
    def starve():
        mutex, taken = Mutex(), armsync.Event()
        resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))
        if (pid := os.fork()) == 0:
            mutex.acquire()
            taken.set()
            hang()
        taken.wait()
        stolen = mutex.acquire(False)
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        return stolen

    assert not crew.process(starve).result()


def test_a_token_in_use_is_passed_over_when_the_counter_wraps(crew, name):
    mutex = Mutex(name=name)
    with mutex, open(f"/dev/shm/{name}", "r+b") as file:
        os.pwrite(file.fileno(), (2**29 - 1).to_bytes(4, "little"), 128)
        with pytest.raises(RuntimeError, match="another process"):
            crew.process(mutex.release).result()


def test_nothing_is_recovered_in_a_callers_buffer(crew):
    mutex = Mutex.from_buffer(mmap.mmap(-1, 4))
    crew.holding(mutex.acquire).kill()
    assert not mutex.acquire(timeout=0.06)


def test_a_dead_thread_keeps_its_lock(crew):
    mutex = Mutex()
    crew.thread(mutex.acquire).result()
    assert not mutex.acquire(False)


@as_root
def test_peers_with_the_same_pid_in_different_namespaces(crew):
    mutex, taken, leave = Mutex(on_owner_died=lambda _: None), Flag(), Flag()

    def as_pid_1(function):
        new_pid_namespace = 0x20000000
        if ctypes.CDLL(None, use_errno=True).unshare(new_pid_namespace):
            return errno.errorcode[ctypes.get_errno()]
        return crew.process(lambda: (os.getpid(), function())).result()

    def intrude():
        with pytest.raises(RuntimeError):
            mutex.release()
        return mutex.acquire(False)

    if isinstance(refusal := crew.process(as_pid_1, lambda: None).result(), str):
        pytest.skip(f"cannot make a PID namespace: {refusal}")
    holder = crew.process(as_pid_1, lambda: (mutex.acquire(), taken.set(), leave.wait())[-1])
    taken.wait()
    try:
        assert crew.process(as_pid_1, intrude).result() == (1, False)
    finally:
        leave.set()
    assert holder.result() == (1, None)
    assert crew.process(as_pid_1, lambda: mutex.acquire(False) and mutex.owner_died).result() == (
        1,
        True,
    )


@pytest.mark.parametrize(("cls", "kills"), [(Mutex, 1000), (RecursiveMutex, 200), (RWLock, 300)])
def test_random_kills_never_hang_it_nor_let_two_in(cls, kills, crew):
    inside, clashes, turns = armsync.AtomicInt(), armsync.AtomicInt(), armsync.AtomicInt()
    lock = cls(on_owner_died=lambda _: inside.store(0))
    exclusive = lock.write() if cls is RWLock else lock

    def work():
        me = os.getpid()
        while True:
            with exclusive:
                clashes.fetch_add(inside.exchange(me) != 0)
                turns.fetch_add(1)
                clashes.fetch_add(inside.exchange(0) != me)
            if cls is RWLock:
                with lock.read():
                    clashes.fetch_add(inside.load() != 0)

    workers = [crew.process(work) for _ in range(3)]
    for _ in range(scale(kills, 30)):
        goal = turns.load() + random.randrange(1, 300)
        wait_until(lambda goal=goal: turns.load() >= goal)
        assert workers.pop(random.randrange(3)).kill() == -signal.SIGKILL
        workers.append(crew.process(work))
    assert clashes.load() == 0


@pytest.mark.parametrize("make", [Mutex, armsync.RecursiveMutex, lambda: armsync.RWLock().write()])
@pytest.mark.parametrize("awaits", [False, True])
def test_each_death_is_reported_at_the_line_that_met_it(make, awaits, crew):
    async def enter():
        async with lock:
            pass

    lock = make()
    with warnings.catch_warnings(record=True, action="default") as told:
        for _ in range(3):
            crew.holding(lock.acquire).kill()
            if awaits:
                asyncio.run(enter())
            else:
                with lock:
                    pass
    told = [each.filename for each in told if each.category is armsync.OwnerDiedWarning]
    assert told == [__file__] * 3
