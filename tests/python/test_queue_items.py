"""Items arrive as multiprocessing would deliver them, and one that is not sent keeps nothing."""

import asyncio
import contextlib
import copyreg
import functools
import importlib.util
import multiprocessing
import os
import pickle
import queue
import socket
import threading
import tracemalloc
import weakref
from multiprocessing import reduction

import numpy as np
import pytest

import armsync
from armsync._shm import acks
from garbage import collect_garbage
from support import PATIENCE, blocked_task, open_descriptors, python, run

each_class = pytest.mark.parametrize("cls", [armsync.SpscQueue, armsync.Queue])


class Reduced:
    """Calls a function while it is being pickled, and arrives as its result."""

    def __init__(self, function):
        self.function = function

    def __reduce__(self):
        return max, ([self.function()],)


def through(item):
    q = armsync.Queue()
    q.put(item)
    return q.get_nowait()


# Reducers.


@each_class
def test_a_connection_and_a_socket_reach_another_process(cls, crew):
    def answer():
        request = q.get(timeout=PATIENCE)
        request["pipe"].send("by pipe")
        with request["socket"] as line:
            line.sendall(b"by socket")

    def ask():  # In a child, since sharing a descriptor starts a thread that stays.
        (mine, theirs), (near, far) = multiprocessing.Pipe(), socket.socketpair()
        with theirs, far:
            q.put({"pipe": theirs, "socket": far})
        with near:
            return mine.recv(), near.recv(100)

    q = cls()
    answerer = crew.process(answer)
    assert crew.process(ask).result() == ("by pipe", b"by socket")
    answerer.result()


def test_a_fresh_process_has_multiprocessing_s_reducers_and_no_numpy():
    program = """if True:
        import armsync, fractions, socket, sys
        q = armsync.Queue()
        q.put((fractions.Fraction(1, 3), armsync.Mutex()))
        q.get()
        assert "numpy" not in sys.modules
        near, far = socket.socketpair()
        q.put(far)
        q.get().send(b"x")
        assert near.recv(1) == b"x"
        from multiprocessing.reduction import register
        register(fractions.Fraction, lambda number: (float, (float(number),)))
        q.put(fractions.Fraction(1, 2))
        assert type(q.get()) is float
    """
    python("-c", program)


@pytest.mark.parametrize("item", [Reduced(int), np.frombuffer(bytes(8)), armsync.Mutex])
def test_a_reducer_applies_from_when_it_is_registered(item, monkeypatch):
    item = item() if item is armsync.Mutex else item
    assert not isinstance(through([item])[0], str)
    monkeypatch.setitem(copyreg.dispatch_table, type(item), lambda _: (str, ("copyreg",)))
    assert through([item]) == ["copyreg"]
    with monkeypatch.context() as patch:
        table = reduction.ForkingPickler._extra_reducers
        patch.setitem(table, type(item), lambda _: (str, ("forking",)))
        assert through([item]) == ["forking"]
    assert through([item]) == ["copyreg"]


def test_a_partial_keeps_its_attributes():
    function = functools.partial(int, "7")
    function.label = "seven"
    copy = through(function)
    assert (copy(), copy.label) == (7, "seven")


@pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="needs PyTorch")
def test_a_shared_tensor_stays_shared_and_any_other_is_copied():
    program = """if True:
        import armsync, os, torch
        q, shared, private = armsync.Queue(1), torch.zeros(4).share_memory_(), torch.zeros(4)
        if (child := os.fork()) == 0:
            for tensor in q.get(timeout=30):
                tensor += 1
            q.put((torch.ones(2), torch.eye(2).to_sparse()))
            os._exit(0)
        q.put([shared[1:], private])
        os.waitpid(child, 0)
        assert shared.tolist() == [0, 1, 1, 1]
        assert private.tolist() == [0] * 4 and not private.is_shared()
        before = len(os.listdir("/proc/self/fd"))
        assert sum(q.put_many([shared], block=False) for _ in range(50)) == 0
        assert len(os.listdir("/proc/self/fd")) < before + 5
        dense, sparse = q.get_nowait()
        assert dense.tolist() == [1, 1] and sparse.to_dense().tolist() == [[1, 0], [0, 1]]
    """
    python("-c", program, timeout=2 * PATIENCE)


# One pickler serves every item.


def test_each_item_is_pickled_afresh_and_none_is_kept():
    q, item = armsync.Queue(), [1]
    for number in range(3):
        item[0] = number
        q.put((item, item))
    first, *others = q.get_many(3)
    assert first[0] is first[1] and others == [([1], [1]), ([2], [2])]
    reference = weakref.ref(array := np.frombuffer(bytes(8)))
    q.put([array])
    del array
    assert reference() is None


def test_a_put_may_happen_inside_another(crew):
    inner = Reduced(lambda: through(["inner", np.frombuffer(b"12345678", np.uint8)])[0])
    in_thread = Reduced(lambda: crew.thread(through, ["other"]).result())
    text, array, *results = through(["outer", np.frombuffer(b"ab", np.uint8), inner, in_thread])
    assert (text, bytes(array), results) == ("outer", b"ab", ["inner", ["other"]])


def test_an_item_that_cannot_be_pickled_leaves_nothing_in_the_next():
    with pytest.raises(TypeError, match="pickle"):
        through([bytes(100_000), np.ones(3), threading.Lock()])
    q = armsync.Queue()
    q.put({"next"})
    with q.receive() as view:
        assert view == pickle.dumps({"next"}, 5)


@pytest.mark.parametrize("extra", [None, np.arange(3)])
def test_a_pickle_in_many_pieces_arrives_whole(extra):
    data = bytearray(os.urandom(100_000))
    expected = [list(range(50_000)), os.urandom(100_000), bytes(data), "é" * 100_000]
    *copy, _, last = through([*expected[:2], data, expected[3], Reduced(data.clear), extra])
    assert copy == expected and np.array_equal(last, extra)


# Arrays.

CUBE = np.arange(60.0).reshape(3, 4, 5)
LAYOUTS = {
    "C": CUBE.copy(),
    "Fortran": np.asfortranarray(CUBE),
    "transposed": CUBE.transpose(1, 0, 2),
    "strided": CUBE[::2, ::-1],
    "broadcast": np.broadcast_to(CUBE[0], (2, 4, 5)),
    "empty": CUBE[:0],
    "scalar": np.array(1.5),
    "dates": np.arange(3).astype("datetime64[s]"),
    "objects": CUBE.astype(object),
    "records": np.ones(3, "i4,f8").view(np.recarray),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_read_only_array_arrives_writable(layout):
    array = LAYOUTS[layout].view()
    array.flags.writeable = False
    item = {"frames": [array, np.arange(2), np.frombuffer(b"xy", np.uint8), array]}
    copy, writable, letters, again = through(item)["frames"]
    assert copy.flags.writeable and letters.flags.writeable and not array.flags.writeable
    assert np.array_equal(copy, array) and copy.dtype == array.dtype and again is copy
    assert (writable.tolist(), bytes(letters)) == ([0, 1], b"xy")


@pytest.mark.parametrize("make", [bytes, lambda size: np.frombuffer(bytes(size))])
def test_a_large_buffer_in_an_item_is_not_copied_before_it_is_stored(make):
    q, item = armsync.Queue(), {"frame": make(4_000_000)}
    tracemalloc.start()
    try:
        q.put(item)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 400_000 and bytes(q.get()["frame"]) == bytes(4_000_000)


# Puts that do not send.


async def cancel(coroutine):
    (task := await blocked_task(coroutine)).cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


def after_shutdown(q, item):
    q.shutdown()
    q.put(item)


FAILURES = {
    "full": lambda q, item: q.put_nowait(item),
    "timeout": lambda q, item: q.put(item, timeout=0.001),
    "too large": lambda q, item: q.put([item, bytes(5000)]),
    "unpicklable": lambda q, item: q.put([item, threading.Lock()]),
    "shut down": after_shutdown,
    "batch": lambda q, item: q.put_many([item], block=False),
    "async timeout": lambda q, item: run(q.put_async(item, timeout=0.001)),
    "cancelled": lambda q, item: run(cancel(q.put_async(item))),
}


def descriptors_left_by(action):
    def count():
        collect_garbage()
        armsync.Mutex().close()
        return open_descriptors()

    action()  # It may start threads, which have descriptors.
    before = count()
    for _ in range(5):
        action()
    return count() - before


@each_class
@pytest.mark.parametrize("failure", FAILURES)
def test_a_put_that_does_not_send_keeps_nothing(cls, failure, crew):
    def fail():
        q = cls(1, buffer_size=8192)
        q.put(0)
        with contextlib.suppress(queue.Full, armsync.ShutDown, TypeError, ValueError):
            FAILURES[failure](q, (armsync.Queue(), multiprocessing.Pipe()))
        assert q.get_many(9) == [0]

    assert crew.process(descriptors_left_by, fail).result() == 0


def test_nor_does_it_when_no_ack_is_free(monkeypatch, crew):
    monkeypatch.setattr(acks, "_TRIES", 0)
    (q := armsync.Queue(1)).put(0)
    action = lambda: q.put_many([armsync.Queue()], block=False)  # noqa: E731
    assert crew.process(descriptors_left_by, action).result() == 0


@pytest.mark.parametrize("tries", [0, acks._TRIES])
def test_it_takes_nothing_from_a_put_that_did_send(tries, monkeypatch):
    monkeypatch.setattr(acks, "_TRIES", tries)
    q, reply = armsync.Queue(1), armsync.Queue()
    reply.put("still here")
    assert q.put_many([reply, reply], block=False) == 1
    reply.close()
    assert q.get().get_nowait() == "still here"


def test_a_duplicate_that_the_program_made_can_be_sent_again(crew):
    def send_twice():
        q, (reader, writer) = armsync.Queue(1), os.pipe()
        duplicate = reduction.DupFd(writer)
        assert q.put_many([0, duplicate], block=False) == 1 and q.get() == 0
        q.put(duplicate)
        os.write(q.get().detach(), b"x")
        return os.read(reader, 1)

    assert crew.process(send_twice).result() == b"x"


def test_put_async_pickles_once_however_long_it_waits():
    async def main():
        q, calls = armsync.Queue(1), []
        q.put(0)
        task = await blocked_task(q.put_async(Reduced(lambda: calls.append(1))))
        assert q.get() == 0
        await task
        return calls, q.get_nowait()

    assert run(main()) == ([1], None)
