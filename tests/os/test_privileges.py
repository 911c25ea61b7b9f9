"""Processes whose descriptors /proc hides: after dropping root, or with file capabilities."""

import contextlib
import ctypes
import json
import multiprocessing
import os
import pickle
import socket
import warnings

import pytest

import armsync
import catalog
from catalog import ENTRIES
from support import (
    PATIENCE,
    Flag,
    as_root,
    datagram_sockets,
    hang,
    hide,
    python,
    send_junk,
    thread_count,
    ticket_of,
    wait_until,
)

every_method = pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
SOMEONE = 4321


def forget_the_forkserver():
    from multiprocessing import forkserver

    forkserver._forkserver.__init__()


@every_method
def test_objects_reach_children_and_tasks_of_a_hidden_process(method, crew):
    def parent():
        hide(), forget_the_forkserver()
        context = multiprocessing.get_context(method)
        with context.Pool(1, hide) as pool:
            objects = [entry.make() for entry in ENTRIES.values()]
            pool.apply_async(catalog.change_all, (objects,)).get(PATIENCE)
            returned = pool.apply_async(catalog.make_counter, (7,)).get(PATIENCE)
            unchanged = [t for t in objects if not ENTRIES[type(t).__name__].changed(t)]
        child = context.Process(target=catalog.add_one, args=(armsync.Mutex(), returned))
        child.start(), child.join(PATIENCE)
        return [repr(thing) for thing in unchanged], returned.load()

    assert crew.process(parent).result() == ([], 8)


@as_root
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    "drops", ["the sender, first", "the sender, later", "the receiver", "both"]
)
def test_objects_cross_a_dropping_of_root(drops, named, name, crew):
    channel, sent = armsync.Queue(buffer_size=4096), armsync.Event()

    def drop_if(*cases):
        if drops in cases:
            os.setuid(SOMEONE)

    def send():
        atomic = armsync.AtomicInt(7, name=name if named else None)
        drop_if("the sender, first", "both")
        channel.put(atomic)
        drop_if("the sender, later")
        if drops in ("the sender, first", "both"):
            del atomic
            armsync.Event().close()
        sent.set()
        hang()

    def receive():
        drop_if("the receiver", "both", "the sender, later")
        return sent.wait(PATIENCE) and channel.get().load()

    crew.process(send)
    assert crew.process(receive).result() == 7


@as_root
@pytest.mark.parametrize("cls", [armsync.Mutex, armsync.RecursiveMutex, armsync.SpscQueue])
def test_a_named_object_is_recovered_after_dropping_root(cls, name, crew):
    thing = cls(name=name)

    def take():
        return thing.put(1) is None if cls is armsync.SpscQueue else thing.acquire(False)

    def parent():
        os.setuid(SOMEONE)
        holder = crew.holding(take)
        holder.stop()
        with pytest.raises((RuntimeError, AssertionError)):
            assert take()
        holder.kill()
        return take()

    with warnings.catch_warnings(action="ignore", category=armsync.OwnerDiedWarning):
        assert crew.process(parent).result()
        assert take()  # Root recovers it from that parent in turn.


@as_root
def test_inspect_names_a_holder_that_has_dropped_root(name, crew):
    mutex = armsync.Mutex(name=name)
    holder = crew.holding(lambda: (os.setuid(SOMEONE), mutex.acquire()))
    about = json.loads(python("-m", "armsync", "inspect", name, "--json").stdout)
    assert about["holders"] == [{"role": "holder", "pid": holder.pid, "alive": True}]


@as_root
def test_a_holder_with_no_privileges_in_another_pid_namespace_is_not_taken_for_dead(name, crew):
    mutex, held = armsync.Mutex(name=name), armsync.Event()

    def hold():
        os.setuid(SOMEONE)
        with mutex:
            held.set()
            leave.wait()

    def in_new_namespace():
        if ctypes.CDLL(None).unshare(0x20000000):
            return held.set()
        # The first process there only makes room for one whose id is free here.
        return crew.process(lambda: (set_next_pid(), crew.process(hold).result())).result()

    def set_next_pid():
        free = next(pid for pid in range(20000, 30000) if not os.path.exists(f"/proc/{pid}"))
        with contextlib.suppress(OSError), open("/proc/sys/kernel/ns_last_pid", "w") as last:
            last.write(str(free - 1))

    leave = Flag()
    outer = crew.process(in_new_namespace)
    try:
        assert held.wait(PATIENCE)
        locked = mutex.locked()
    finally:
        leave.set()
    if outer.result() is None:
        pytest.skip("cannot make a PID namespace")
    assert locked


@as_root
@pytest.mark.parametrize(
    ("case", "error", "cause"),
    [("another user's", PermissionError, "another user's"), ("named", PermissionError, "may not")],
)
def test_a_load_that_must_fail_names_its_cause_and_warns(case, error, cause, name, crew):
    channel = armsync.Queue(buffer_size=4096)

    def send():
        if case != "named":
            os.setuid(SOMEONE + 1)
            assert ctypes.CDLL(None).prctl(4, 1, 0, 0, 0) == 0  # As if it had started so.
        channel.put(armsync.Mutex(name=name if case == "named" else None))
        hang()

    def receive():
        os.setuid(SOMEONE)
        with pytest.raises(error, match=cause), pytest.warns(RuntimeWarning, match=cause):
            channel.get(timeout=PATIENCE)

    crew.process(send)
    wait_until(channel.qsize)
    crew.process(receive).result()


@as_root
@pytest.mark.parametrize("differs", ["group", "capabilities"])
def test_a_pickle_loads_for_the_same_user_whatever_else_differs(differs, crew):
    channel = armsync.Queue(buffer_size=4096)

    def become(group, capabilities):
        libc, keep_capabilities, set_dumpable = ctypes.CDLL(None), 8, 4
        assert libc.prctl(keep_capabilities, 1, 0, 0, 0) == 0
        os.setgid(group), os.setuid(SOMEONE)
        sets = (ctypes.c_uint32 * 6)(capabilities, capabilities)
        assert libc.capset((ctypes.c_uint32 * 2)(0x20080522, 0), sets) == 0
        assert libc.prctl(set_dumpable, 1, 0, 0, 0) == 0  # As if it had started so.

    def send():
        become(SOMEONE + (differs == "group"), (differs == "capabilities") << 23)
        kept.append(armsync.AtomicInt(7))
        channel.put_many([pickle.dumps(kept[0])] * 2)

    def receive():
        become(SOMEONE, 0)
        with pytest.raises(PermissionError):
            os.readlink(f"/proc/{sender.pid}/fd/0")
        return pickle.loads(channel.get()).fetch_add(1)

    kept = []
    sender = crew.holding(send)
    assert [crew.process(receive).result() for _ in range(2)] == [7, 8]


@as_root
def test_an_ordinary_user_s_named_object_needs_no_thread(name, crew):
    def send():
        os.setuid(SOMEONE)
        assert ctypes.CDLL(None).prctl(4, 1, 0, 0, 0) == 0
        before = thread_count()
        pickle.dumps(armsync.Mutex(name=name))
        return thread_count() - before

    assert crew.process(send).result() == 0


def test_a_hidden_sender_that_has_closed_the_fd_server_s_socket_is_no_hang(crew):
    channel = armsync.Queue(buffer_size=4096)

    def send():
        hide(), channel.put(armsync.Mutex())
        for fd in datagram_sockets().values():
            os.dup2(os.pipe()[0], fd)

    def receive():
        hide()
        with pytest.raises(OSError, match="cannot be reached"), pytest.warns(RuntimeWarning):
            channel.get()

    crew.holding(send)
    crew.process(receive).result()


def test_a_hidden_sender_that_has_died_is_an_error_not_a_hang(crew):
    channel = armsync.Queue(buffer_size=4096)
    crew.holding(lambda: (hide(), channel.put(armsync.Mutex()))).kill()
    with pytest.raises(FileNotFoundError, match="has ended"), pytest.warns(RuntimeWarning):
        channel.get()


def test_the_fd_server_gives_nothing_without_the_password(crew):
    channel = armsync.Queue(buffer_size=4096)
    crew.holding(lambda: (hide(), channel.put(ticket_of(armsync.Mutex())[5])))
    address, password = channel.get()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as asker:
        asker.bind("")
        asker.settimeout(PATIENCE)
        given = []
        send_junk(address)
        for guess in (password[:8] + bytes(8), password):
            asker.sendto(guess, address)
            given.append(socket.recv_fds(asker, 16, 1)[1])
    assert [len(fds) for fds in given] == [0, 1]
    os.close(given[-1][0])


CUT_OFF = """
{first}
import sys
sys.meta_path.insert(0, type("Refuses", (), {{"find_spec": lambda _, name, *__: refuse(name)}})())

def refuse(name):
    assert not name.startswith("armsync"), name

import armsync
for name in "AtomicInt Broadcast Condition Event Latest Mutex RWLock Semaphore SpinMutex".split():
    getattr(armsync, name)().close()
print(armsync.Barrier(1).wait(), armsync.Queue.__name__, armsync.Order.RELAXED.value)
"""


@pytest.mark.parametrize(
    "first",
    [
        "import armsync",
        "import armsync.arm",
        "from armsync import Mutex",
        "import armsync._shared",  # As the pickle of an object does.
        "import importlib; importlib.import_module('armsync')",
        "import armsync.multiprocessing",
    ],
)
def test_the_classes_need_no_file_once_the_package_is_imported(first):
    assert python("-c", CUT_OFF.format(first=first)).stdout == "0 Queue 0\n"
