"""The queues, where they differ from armsync's own."""

import contextlib
import copy
import mmap
import multiprocessing.queues
import os
import pickle
import resource
import select
import signal
import socket
import struct
import threading
from multiprocessing.connection import wait
from queue import Empty, Full

import pytest

import armsync.multiprocessing
from support import PATIENCE, Flag, hang, open_descriptors, scale, use_up_descriptors


def is_readable(fd):
    return bool(select.select([fd], [], [], 0)[0])


@pytest.mark.parametrize("kind", ["Queue", "JoinableQueue"])
def test_argument_names_and_timeouts(either, kind):
    queue = getattr(either, kind)(maxsize=2)
    queue.put(obj=1, block=True, timeout=-1)
    queue.put_nowait(obj=2)
    for call in (False,), (False, 100), (True, -1), (True, 0), (0, None):
        with pytest.raises(Full):
            queue.put(3, *call)
    assert (queue.full(), queue.qsize(), queue._maxsize) == (True, 2, 2)
    assert [queue.get(block=True, timeout=PATIENCE), queue.get()] == [1, 2]
    for call in (False,), (False, 100), (True, -1), (True, 0), (0, None):
        with pytest.raises(Empty):
            queue.get(*call)


@pytest.mark.parametrize("maxsize", [0, -1])
def test_a_queue_with_no_maxsize_is_never_full(mp, maxsize):
    queue, item = mp.Queue(maxsize), bytes(1 << 20)
    for _ in range(40):
        queue.put_nowait(item)
    assert not queue.full() and [queue.get() for _ in range(40)] == [item] * 40


def test_put_raises_a_pickling_error_and_the_queue_goes_on(mp):
    queue = mp.JoinableQueue(1)
    with pytest.raises(TypeError, match="pickle"):
        queue.put(threading.Lock())
    queue.join()
    queue.put(1)
    with pytest.raises(Full):
        queue.put_nowait(threading.Lock())
    assert queue.get() == 1


def test_close_ends_only_this_process_s_puts_and_gets(either, crew):
    queue = either.JoinableQueue()
    with pytest.raises(AssertionError, match="not closed"):
        queue.join_thread()
    worker = crew.process(lambda: (queue.get(), queue.task_done()))
    queue.put("job")
    queue.close()
    queue.close()
    for call in queue.get, queue.get_nowait, lambda: queue.put(1):
        with pytest.raises(ValueError, match="is closed"):
            call()
    queue.join()
    queue.join_thread()
    assert worker.result() == ("job", None) and queue.qsize() == 0 and not queue._buffer
    with pytest.raises(ValueError, match="too many times"):
        queue.task_done()


def test_a_child_may_use_a_queue_that_its_parent_has_closed(either):
    queue = either.Queue()
    queue.close()
    child = either.Process(target=lambda: (queue.put(1), queue.get()))
    child.start()
    child.join()
    assert child.exitcode == 0


def test_a_closed_simple_queue(either):
    queue = either.SimpleQueue()
    queue.close()
    for call in queue.get, queue.empty, lambda: queue.put(1), queue._reader.fileno:
        with pytest.raises(OSError, match="handle is closed"):
            call()


class Counting(armsync.multiprocessing.queues.Queue):
    """The usual recipe, from the systems where qsize() does not work."""

    def __init__(self, *args, **kwargs):
        context = armsync.multiprocessing.get_context("fork")
        super().__init__(*args, ctx=context, **kwargs)
        self.size = context.Value("i")

    def __getstate__(self):
        return (*super().__getstate__(), self.size)

    def __setstate__(self, state):
        super().__setstate__(state[:-1])
        self.size = state[-1]

    def put(self, *args, **kwargs):
        super().put(*args, **kwargs)
        self.size.value += 1

    def get(self, *args, **kwargs):
        item = super().get(*args, **kwargs)
        self.size.value -= 1
        return item


def test_a_subclass():
    queue = Counting(5)
    same = pickle.loads(pickle.dumps(queue))
    same.put(1)
    same.put_nowait(2)
    assert (queue.size.value, queue.get_nowait(), same.size.value) == (2, 1, 1)


def test_the_standard_classes_run_on_this_context(mp, crew):
    queue = multiprocessing.queues.JoinableQueue(1, ctx=mp)
    worker = crew.process(lambda: (queue.get(), queue.task_done()))
    queue.put("job")
    queue.join()
    assert worker.result() == ("job", None) and (queue.qsize(), queue.full()) == (0, False)
    queue.close()
    queue.join_thread()


@pytest.mark.parametrize("kind", ["Queue", "SimpleQueue"])
def test_the_reader_is_readable_exactly_while_there_are_items(either, crew, kind):
    queue = getattr(either, kind)()
    queue._writer.send("before anybody watched")
    fd = queue._reader.fileno()
    assert (
        is_readable(fd) and queue._reader.recv() == "before anybody watched" and not is_readable(fd)
    )
    assert not queue._reader.poll() and not queue._reader.poll(0.001)
    crew.process(lambda: [queue._writer.send(number) for number in range(2)]).result()
    assert is_readable(fd) and queue._reader.recv() == 0
    assert is_readable(fd) and pickle.loads(queue._reader.recv_bytes()) == 1
    assert not is_readable(fd)
    queue._writer.send_bytes(pickle.dumps("as bytes"))
    assert queue._reader.poll(None) and queue._reader.recv() == "as bytes"


def test_waiting_on_several_queues_misses_nothing_and_never_wakes_in_vain(mp, crew):
    count, queues = scale(1500, 150), [mp.Queue(2), mp.Queue(1)]
    by_reader, received = {queue._reader: queue for queue in queues}, []
    for queue in queues * 2:
        crew.process(lambda queue=queue: [queue.put(number) for number in range(count)])
    while len(received) < 4 * count:
        ready = wait(by_reader, PATIENCE)
        assert ready
        received += [by_reader[reader].get_nowait() for reader in ready]
    assert sorted(received) == sorted([*range(count)] * 4) and wait(by_reader, 0) == []


def test_several_processes_wait_on_one_queue_and_one_is_killed(mp, crew):
    queue, watching = mp.Queue(), [Flag() for _ in range(3)]
    queue._reader.fileno()

    def watch(flag):
        fd = queue._reader.fileno()
        flag.set()
        return select.select([fd], [], [], PATIENCE)[0] == [fd]

    victim, *others = [crew.process(watch, flag) for flag in watching]
    for flag in watching:
        flag.wait()
    victim.kill()
    queue.put(1)
    assert [each.result() for each in others] == [True, True] and wait([queue._reader], 0)
    crew.process(queue.get).result()
    assert wait([queue._reader], 0) == []


def test_a_producer_that_is_killed_while_it_rings_holds_nobody_up(mp, crew):
    queue, ringing = mp.SimpleQueue(), Flag()
    fd = queue._reader.fileno()

    def produce():
        queue._armsync.queue.put(1)
        bell_lock = queue._armsync._part(armsync.Mutex, 8, ())
        bell_lock.acquire(), ringing.set(), hang()

    producer = crew.process(produce)
    ringing.wait()
    producer.kill()
    queue.put(2)
    assert is_readable(fd) and [queue.get(), queue.get()] == [1, 2] and not is_readable(fd)


@pytest.mark.parametrize("kind", ["Queue", "SimpleQueue", "JoinableQueue"])
def test_a_producer_with_no_descriptor_left_wakes_a_watcher(either, crew, kind):
    queue = getattr(either, kind)()
    fd = queue._reader.fileno()
    crew.holding(lambda: (use_up_descriptors(), queue.put(1)))
    assert select.select([fd], [], [], PATIENCE)[0] and queue.get() == 1 and queue.empty()


@pytest.fixture
def too_many_signals():
    """One more than a socket can have sent without their being read."""
    sender, receiver = socket.socketpair(type=socket.SOCK_DGRAM)
    count = 1
    with sender, receiver, contextlib.suppress(BlockingIOError):
        while True:
            count += sender.send(b"!", socket.MSG_DONTWAIT)
    if open_descriptors() + 3 * count > resource.getrlimit(resource.RLIMIT_NOFILE)[0]:
        pytest.skip(f"needs descriptors for {count} queues")
    return count


def test_a_producer_with_no_descriptor_left_wakes_many_watchers(either, crew, too_many_signals):
    queues = [either.SimpleQueue() for _ in range(too_many_signals)]
    fds = [queue._reader.fileno() for queue in queues]

    def produce():
        use_up_descriptors()
        for queue in queues:
            queue.put(1)

    crew.process(produce).result()
    assert len(wait(fds, 0)) == len(fds) and all(queue.get() == 1 for queue in queues)


def test_a_producer_keeps_a_full_socket_that_it_could_not_replace(mp, crew, too_many_signals):
    def produce():
        queues = [mp.SimpleQueue() for _ in range(too_many_signals)]
        watchers = [copy.deepcopy(queue) for queue in queues]
        fds = [watcher._reader.fileno() for watcher in watchers]
        limits = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
        with pytest.raises(OSError, match="Too many open files"):
            for queue in queues:
                queue.put(1)
        for earlier in watchers[: queues.index(queue)]:
            earlier.get()
        queue.put(2)
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        return wait(fds, 0) == [fds[queues.index(queue)]], queue.get(), queue.get()

    assert crew.process(produce).result() == (True, 1, 2)


def test_a_consumer_with_no_descriptor_left_can_poll(either, crew):
    queue, is_polling = either.SimpleQueue(), Flag()

    def consume():
        use_up_descriptors()
        was_ready = queue._reader.poll(0.001) or queue._reader.poll(-1)
        is_polling.set()
        return was_ready, queue._reader.poll(PATIENCE), queue.get()

    consumer = crew.process(consume)
    is_polling.wait()
    queue.put(1)
    assert consumer.result() == (False, True, 1)


def test_a_put_that_a_signal_ends_still_makes_the_reader_readable(mp, crew):
    queue = mp.Queue()
    fd, place = queue._reader.fileno(), queue._armsync._place
    never_dies, lock = 1 << 28, place.offset + 8  # So the put waits once its item is in.
    struct.pack_into("I", memoryview(place.segment), lock, never_dies)

    def put():
        signal.signal(signal.SIGUSR1, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            queue.put(1)

    producer = crew.process(put).asleep()
    assert queue.qsize() == 1 and not is_readable(fd)
    os.kill(producer.pid, signal.SIGUSR1)
    producer.result()
    assert is_readable(fd)


def test_a_dropped_queue_leaves_no_descriptor(mp):
    kept = mp.Lock(), mp.Queue()  # The first of each opens one for the whole process.
    before, queue = open_descriptors(), mp.Queue()
    queue.put(1)
    assert kept and wait([queue._reader], 0)
    queue.close()
    del queue
    assert open_descriptors() <= before


def test_the_sixty_fifth_watcher_is_told_the_limit(mp):
    queue = mp.Queue()
    watchers = [copy.deepcopy(queue) for _ in range(65)]
    fds = [each._reader.fileno() for each in watchers[:64]]
    with pytest.raises(OSError, match="at most 64 processes"):
        watchers[64]._reader.fileno()
    queue.put(1)
    assert all(map(is_readable, fds))
    watchers[0]._reader.close()
    assert is_readable(watchers[64]._reader.fileno())


def test_a_readiness_that_is_not_set_up_raises():
    bell, memory = armsync._native.Readiness(), mmap.mmap(-1, 4096)
    calls = bell.fileno, bell._put, bell._get, bell.stop_watching
    for _ in "detached", "attached":
        for call in *calls, lambda: bell._serve(armsync.Mutex(), "name", bytes(8)):
            with pytest.raises(ValueError, match="Readiness"):
                call()
        with contextlib.suppress(RuntimeError):
            bell._attach(memory, 0, (), None)
