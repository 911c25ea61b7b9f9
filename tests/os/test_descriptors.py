"""Programs that close descriptors behind the library's back, and what a fork costs."""

import asyncio
import contextlib
import os
import pickle
import signal
import struct
import sys

import pytest

import armsync
from armsync import Mutex
from armsync._shm import arena
from catalog import ENTRIES
from garbage import collect_garbage
from support import PATIENCE, Flag, hang, python, run, wait_until

LOCKS = {
    "Mutex": (Mutex, lambda lock: lock),
    "RecursiveMutex": (armsync.RecursiveMutex, lambda lock: lock),
    "RWLock": (armsync.RWLock, armsync.RWLock.write),
}
every_lock = pytest.mark.parametrize(("cls", "side"), LOCKS.values(), ids=LOCKS)


@pytest.fixture(params=["anonymous", "named", "unlinked"])
def make(request, name):
    def make(constructor, suffix="", **options):
        thing = constructor(name=None if request.param == "anonymous" else name + suffix, **options)
        if request.param == "unlinked":
            thing.unlink()
        return thing

    return make


@pytest.fixture(params=["as it is", "with no privileges"])
def daemonize(request):
    """Closes every descriptor but pipes, which carry the test's results."""

    def daemonize():
        for fd in map(int, os.listdir("/proc/self/fd")):
            with contextlib.suppress(OSError):
                if fd > 2 and not os.readlink(f"/proc/self/fd/{fd}").startswith("pipe:"):
                    os.close(fd)
        if request.param != "as it is":
            os.setuid(4321)

    if request.param != "as it is" and os.geteuid():
        pytest.skip("needs root")
    return daemonize


@contextlib.contextmanager
def files_in_every_gap():
    """The program's own files take the free numbers. Nothing may change or close them."""
    files = [os.open("/tmp", os.O_TMPFILE | os.O_RDWR) for _ in range(40)]
    for fd in files:
        os.write(fd, b"first line\n")
    yield
    for fd in files:
        assert os.lseek(fd, 0, os.SEEK_CUR) == 11 and os.pread(fd, 4096, 0) == b"first line\n"
        assert os.readlink(f"/proc/self/fd/{fd}").startswith("/tmp/")
        with open(f"/proc/self/fdinfo/{fd}") as about:
            assert "lock:" not in about.read()


def test_a_daemons_files_are_never_touched(make, daemonize, crew):
    objects = [make(entry.make, kind) for kind, entry in ENTRIES.items()]

    def use_and_drop():
        for thing in objects:
            repr(thing), pickle.loads(pickle.dumps(thing))
            thing.close()
        objects.clear()
        collect_garbage()

    def worker():
        with files_in_every_gap():
            use_and_drop()

    def daemon():
        pickle.dumps(objects)  # Perhaps starts a descriptor server, whose socket is closed too.
        daemonize()
        with files_in_every_gap():
            crew.process(worker).result()
            use_and_drop()

    crew.process(daemon).result()


DROPS_A_POOL = """
import gc, os, armsync.multiprocessing as mp
pool = mp.get_context("fork").Pool(1)
pool.close(), pool.join()
if os.fork() == 0:
    os.closerange(3, 256)
    own = [os.eventfd(0) for _ in range(64)]
    del pool
    gc.collect()
    print([fd for fd in own if not os.path.lexists(f"/proc/self/fd/{fd}")], flush=True)
    os._exit(0)
os.wait()
"""


def test_nor_are_its_eventfds_which_all_have_one_inode():
    assert python("-c", DROPS_A_POOL).stdout == "[]\n"


def test_nor_are_they_by_registers_that_it_mapped_before(tmp_path, daemonize, crew):
    def daemon():
        registers = armsync.mmio.Registers(tmp_path / "device", 4)
        daemonize()
        with files_in_every_gap(), registers:
            return registers.read8(0)

    (tmp_path / "device").write_bytes(b"\7" * 4)
    assert crew.process(daemon).result() == 7


@every_lock
@pytest.mark.parametrize("taken", ["before", "after"])
def test_a_daemon_keeps_its_lock_until_it_dies(cls, side, taken, make, daemonize, crew):
    lock = make(cls, on_owner_died=lambda _: None)

    def take():
        steps = [side(lock).acquire, daemonize]
        for step in steps if taken == "before" else steps[::-1]:
            step()
        assert not crew.process(side(lock).acquire, False).result()

    daemon = crew.holding(take)
    assert not side(lock).acquire(False)
    daemon.kill()
    assert side(lock).acquire(False) and lock.owner_died


@every_lock
def test_a_daemon_recovers_a_lock_from_its_worker(cls, side, make, daemonize, crew):
    lock = make(cls, on_owner_died=lambda _: None)

    def daemon():
        daemonize()
        worker = crew.holding(side(lock).acquire)
        assert not side(lock).acquire(False)
        os.kill(worker.pid, signal.SIGKILL)  # It is left a zombie.
        return side(lock).acquire(timeout=PATIENCE) and lock.owner_died

    assert crew.process(daemon).result()


def test_a_descriptor_of_the_same_file_is_not_taken_for_ours(name, crew):
    def run():
        mutex = Mutex(name=name)
        number = mutex._place.segment.fileno()
        os.dup2(os.open(f"/dev/shm/{name}", os.O_RDONLY), number)
        mutex.close()
        return os.read(number, 7)

    assert crew.process(run).result() == b"ARMSYNC"


def test_what_a_daemon_creates_can_be_sent(daemonize, crew):
    channel = armsync.Queue(buffer_size=4096)

    def send():
        earlier = armsync.AtomicInt(1)
        pickle.dumps(earlier)
        daemonize()
        channel.put(armsync.AtomicInt(7))
        hang()

    crew.process(send)
    assert channel.get(timeout=PATIENCE).load() == 7


def test_a_pickle_that_a_daemon_cannot_back_names_the_cause(crew):
    if os.geteuid():
        pytest.skip("needs root")
    channel = armsync.Queue(buffer_size=4096)

    def send():
        atomic = armsync.AtomicInt()
        os.close(atomic._place.segment.fileno())
        os.setuid(4321)
        channel.put(atomic)
        hang()

    crew.process(send)
    with pytest.raises(OSError, match="closed its descriptor"), pytest.warns(RuntimeWarning):
        channel.get(timeout=PATIENCE)


def test_nothing_sits_on_the_standard_descriptors(name, crew):
    async def wait():
        await armsync.Event().wait_async(0.001)
        return [fd for fd in range(3) if os.path.lexists(f"/proc/self/fd/{fd}")]

    def run():
        loop = asyncio.new_event_loop()
        for fd in range(3):
            os.close(fd)
        objects = [Mutex(), armsync.Queue(), Mutex(name=name), pickle.loads(sent)]
        pickle.dumps(objects)
        return loop.run_until_complete(wait())

    ready, pipe = Flag(), armsync.Queue(buffer_size=4096)
    crew.process(lambda: (pipe.put(pickle.dumps(Mutex())), ready.set(), hang()))
    ready.wait()
    sent = pipe.get()
    assert crew.process(run).result() == []


def test_tasks_wait_in_a_daemon(daemonize, crew):
    event = armsync.Event()

    async def main():
        asyncio.get_running_loop().call_soon(event.set)
        return await event.wait_async()

    def daemon():
        run(armsync.Event().wait_async(0.001))
        daemonize()
        with files_in_every_gap():
            collect_garbage()
            return run(main())

    assert crew.process(daemon).result()


def test_python_daemon_itself(tmp_path, crew):
    daemon = pytest.importorskip("daemon")
    mutex, held = Mutex(on_owner_died=lambda _: None), armsync.Event()

    def serve():
        sys.stdin, sys.stdout, sys.stderr = sys.__stdin__, sys.__stdout__, sys.__stderr__
        daemon.DaemonContext(detach_process=False).open()
        with open(tmp_path / "log", "w", buffering=1) as log, mutex:
            log.write("first line\n")
            held.set()
            hang()

    server = crew.process(serve)
    assert held.wait(PATIENCE) and not mutex.acquire(False)
    server.kill()
    assert mutex.acquire(False) and (tmp_path / "log").read_text() == "first line\n"


@every_lock
def test_a_lock_closed_just_after_a_fork_stays_the_parents(cls, side, crew):
    def parent():
        lock, closed = cls(), Flag()
        side(lock).acquire()
        child = crew.process(lambda: (closed.wait(), side(lock).acquire(False))[1])
        lock.close()
        for _ in range(3):
            armsync.Event().close()
        closed.set()
        return child.result()

    assert crew.process(parent).result() is False


def test_a_closed_held_lock_is_let_go_once_nobody_can_see_it(crew):
    def parent():
        mutex = Mutex()
        mutex.acquire()
        child, number = crew.holding(lambda: None), mutex._place.segment.fileno()
        del mutex
        arena._kept.clear()  # Only the lock is left to keep it.
        armsync.Queue().close()
        kept = os.path.lexists(f"/proc/self/fd/{number}")
        child.kill()
        wait_until(
            lambda: armsync.Queue().close() or not os.path.lexists(f"/proc/self/fd/{number}")
        )
        return kept

    assert crew.process(parent).result()


def test_a_child_takes_a_token_only_where_it_works(crew):
    def tokens():
        return [struct.unpack_from("<I", q._place.segment, 128)[0] for q in queues]

    queues = [armsync.Queue() for _ in range(5)]
    crew.process(lambda: queues[1].put(1) or queues.clear()).result()
    assert tokens() == [1, 2, 1, 1, 1]


def test_a_child_that_closes_or_leaves_gives_up_nothing_of_its_parents(crew):
    q, mutex = armsync.SpscQueue(), Mutex()
    q.put(1)
    with mutex:
        crew.process(q.close).result()
        with pytest.raises(RuntimeError, match="another process"):
            crew.process(mutex.__exit__).result()
        with pytest.raises(RuntimeError, match="producer"):
            crew.process(q.put, 2).result()
