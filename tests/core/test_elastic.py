"""Queues with no buffer_size: any item, an exact bound, and memory that follows the backlog."""

import contextlib
import errno
import os
import pickle
import queue
import sys

import numpy as np
import pytest

import armsync
from support import (
    PATIENCE,
    QEMU_USER,
    as_root,
    in_small_dev_shm,
    light_traffic,
    memory_for,
    memory_of,
    scale,
    wait_until,
)

MIB = 1 << 20
FRAME = 1920 * 1080 * 3
every_queue = pytest.mark.parametrize("cls", [armsync.Queue, armsync.SpscQueue])


@pytest.fixture(params=["anonymous", "named"])
def where(request, name):
    return {"name": name} if request.param == "named" else {}


def spare_memory():
    with open("/proc/meminfo") as lines:
        return next(int(line.split()[1]) for line in lines if "MemAvailable" in line) * 1024


@pytest.mark.parametrize("cls", [armsync.Queue, armsync.SpscQueue, armsync.JoinableQueue])
def test_frames_of_any_camera_cross_between_processes(cls, crew, no_slices):
    shapes = [(480, 640, 3), (1080, 1920, 4), (3040, 4056, 3)][
        : 3 if spare_memory() > 400 * MIB else 2
    ]
    q = cls(1)
    camera = crew.process(lambda: [q.put(np.full(shape, 7, np.uint8)) for shape in shapes * 2])
    for shape in shapes * 2:
        frame = q.get()
        assert frame.shape == shape and frame[0, 0, 0] == frame[-1, -1, -1] == 7
    camera.result()


@every_queue
def test_the_promised_size_goes_by_put_and_by_reserve(cls):
    size = (1024 if sys.maxsize > 2**32 else 256) * MIB
    if spare_memory() < 4 * size:
        pytest.skip(f"needs {4 * size // MIB} MiB of memory")
    q = cls(raw=True)
    assert q.max_item_size > size
    with q.reserve(size) as view:
        view[-4:] = b"last"
    with q.receive() as view:
        assert (len(view), view[-4:]) == (size, b"last")
    if scale(True, False):
        q.put(bytes(size))
        with q.receive() as view:
            assert (len(view), view[-4:]) == (size, bytes(4))
    with pytest.raises(ValueError, match="max_item_size"):
        q.reserve(q.max_item_size + 1)


@every_queue
@pytest.mark.parametrize(("maxsize", "size"), [(10, FRAME), (scale(1_500_000, 150_000), 0), (1, 0)])
def test_with_a_maxsize_it_is_full_at_that_many_items(cls, maxsize, size):
    q, item = cls(maxsize), bytes(size)
    assert q.put_many([item] * (maxsize - 1), block=False) == maxsize - 1
    assert not q.full()
    q.put_nowait(item)
    assert q.full() and q.qsize() == maxsize
    with pytest.raises(queue.Full):
        q.put_nowait(b"")
    assert q.get() == item and not q.full()
    q.put_nowait(item)


@every_queue
@pytest.mark.parametrize("size", [64, 1000, 300_000, FRAME])
def test_with_no_maxsize_it_holds_about_what_the_fixed_default_did(cls, size):
    items = [bytes(size)] * (20 * MIB // size + 2)
    elastic, fixed = cls(), cls(buffer_size=16 * MIB)
    held = elastic.put_many(items, block=False)
    assert 0 <= held - fixed.put_many(items, block=False) <= 1
    assert elastic.full()
    with pytest.raises(queue.Full):
        elastic.put_nowait(b"")
    elastic.get_many(2)
    assert not elastic.full()


@every_queue
def test_one_small_item_at_a_time_stays_under_a_megabyte(cls, where):
    q = cls(**where)
    for number in range(scale(100_000, 5000)):
        q.put(bytes(number * 37 % 8000))
        q.get()
    assert memory_of(q) < MIB


@every_queue
@pytest.mark.parametrize("small_items_between", [0, 50, 1000])
def test_a_steady_stream_of_frames_reuses_its_pages(cls, small_items_between):
    def stream(frames):
        for number in range(frames):
            with q.reserve(3 * FRAME - number % 7 * 100_000) as view:
                view[-1] = 1
            with q.receive():
                pass
            light_traffic(q, small_items_between)

    q = cls()
    stream(14)
    settled = memory_of(q)
    stream(21)
    assert memory_of(q) <= settled <= 5 * 3 * FRAME


@every_queue
@pytest.mark.parametrize(("count", "size"), [(12, FRAME), (scale(600_000, 200_000), 100)])
def test_after_a_burst_all_but_16_mib_goes_back(cls, count, size, where, crew):
    q = cls(count, **where)
    for _ in range(2):
        # The process that made the burst stays, idle, while another carries on.
        burst = crew.holding(lambda: q.put_many([bytes(size)] * count))
        assert memory_of(q) > 24 * MIB
        if cls is armsync.SpscQueue:
            burst.kill()
        assert (
            crew.process(lambda: sum(len(q.get()) for _ in range(count))).result() == count * size
        )
        crew.process(light_traffic, q, 3000).result()
        assert memory_of(q) <= 16 * MIB


@every_queue
def test_a_view_outlives_any_growing_and_shrinking(cls):
    q = cls()
    q.put(b"x" * (20 * MIB))
    with q.receive() as view:
        kept = np.frombuffer(view, np.uint8)
    light_traffic(q, 1000)
    q.put(bytes(MIB)), q.get()
    assert kept[-1] == ord("x")
    del kept
    wait_until(lambda: light_traffic(q, 64) or memory_of(q) < 16 * MIB)


def test_a_producer_finds_its_place_again_after_anything_has_moved_it(name):
    q, other, sent = armsync.SpscQueue(name=name), armsync.SpscQueue(name=name), []

    def put(handle, count=3):
        for _ in range(count):
            sent.append(b"%8d" % len(sent))
            handle.put(sent[-1])

    put(q), put(other), put(q)
    for size in 8, 3000:
        with contextlib.suppress(ZeroDivisionError), q.reserve(size):
            raise ZeroDivisionError
        put(q)
    with memory_for(16 * MIB) as is_limited:  # Finding no room, it unmaps every slab.
        if is_limited and "ASAN_OPTIONS" not in os.environ:
            with pytest.raises(OSError, match="memory"), other.reserve(40 * MIB):
                pass
    put(q, 2000)
    assert other.get_many(10**6) == sent
    other.shutdown()
    with pytest.raises(armsync.ShutDown), q.reserve(8):
        pytest.fail("it lent room in a queue that is shut down")


def test_light_traffic_after_a_long_backlog_soon_gives_it_back():
    q = armsync.SpscQueue(10**6)
    q.put_many([bytes(4000)] * 10_000), q.get_many(10_000)
    for _ in range(500):
        q.put(bytes(4000)), q.get()
    assert memory_of(q) <= 16 * MIB


def test_an_item_in_hand_is_never_given_back():
    q = armsync.Queue()
    q.put(b"r" * (20 * MIB))
    with q.receive() as reading, q.reserve(20 * MIB) as writing:
        writing[-1:] = b"w"
        light_traffic(q, 1000)
        assert reading[-1:] == b"r"
    assert q.get()[-1:] == b"w"


@as_root
@every_queue
@pytest.mark.parametrize("has_descriptor", [True, False])
def test_a_full_dev_shm_is_an_error_that_loses_nothing(cls, has_descriptor, name, crew):
    if QEMU_USER and not has_descriptor:
        pytest.skip("qemu-user accepts MADV_REMOVE and ignores it")

    def run():
        q, sent = cls(10**6, name=name), []
        if not has_descriptor:
            os.close(q._place.segment.fileno())
            os.setuid(4321)
        for size in (3 * MIB, 100):
            with pytest.raises(OSError, match="/dev/shm") as failure:
                while True:
                    q.put(item := bytes([len(sent) % 256]) * size)
                    sent.append(item)
            assert failure.value.errno == errno.ENOSPC
        with pytest.raises(OSError, match="/dev/shm"), q.reserve(20 * MIB):
            pass
        assert len(sent) > 1000 and q.get_many(10**6) == sent
        light_traffic(q, 2)
        q.put(bytes(6 * MIB))  # Another size, in the room that the others have left.
        return len(q.get()) == 6 * MIB

    assert in_small_dev_shm(crew, "12m", run)


@every_queue
def test_no_address_space_is_an_error_that_loses_nothing(cls, crew):
    q = cls(5)

    def put():
        q.put("first")
        with memory_for(16 * MIB) as is_limited:
            if is_limited:
                with pytest.raises(OSError, match="memory"), q.reserve(40 * MIB):
                    pass
        q.put(bytes(40 * MIB))
        return is_limited

    def get():
        with memory_for(16 * MIB):
            assert q.get() == "first"
            with pytest.raises(MemoryError):
                q.get()
        return len(q.get())

    if not crew.process(put).result():
        pytest.skip("qemu ignores RLIMIT_AS")
    assert crew.process(get).result() == 40 * MIB


@as_root
@every_queue
def test_it_grows_and_shrinks_in_a_daemon_with_no_descriptor(cls, where, crew):
    q = cls(4, **where)

    def daemon():
        os.close(q._place.segment.fileno())
        os.setuid(4321)
        q.put_many([b"x" * FRAME] * 4)
        assert q.get_many(9) == [b"x" * FRAME] * 4
        light_traffic(q, 1000)
        q.put(b"y" * MIB)

    crew.process(daemon).result()
    assert q.get(timeout=PATIENCE) == b"y" * MIB
    # qemu-user accepts MADV_REMOVE and ignores it.
    assert memory_of(q) <= (32 if QEMU_USER else 16) * MIB


@every_queue
def test_the_released_default_size_still_attaches(cls, name):
    q = cls(name=name)
    assert q.buffer_size == 16 * MIB and "elastic" in repr(q)
    cls(name=name, buffer_size=q.buffer_size).put(bytes(20 * MIB))
    assert len(pickle.loads(pickle.dumps(q)).get()) == 20 * MIB
    with pytest.raises(armsync.LayoutError, match="no buffer_size, not buffer_size=4096"):
        cls(name=name, buffer_size=4096)


@every_queue
def test_a_buffer_size_is_still_a_hard_bound(cls, name):
    cls(name=name, buffer_size=16 * MIB)
    with pytest.raises(ValueError, match="max_item_size"):
        cls(name=name).put(bytes(9 * MIB))


@pytest.mark.parametrize(("cls", "alignment"), [(armsync.Queue, 128), (armsync.SpscQueue, 8)])
def test_views_are_aligned_as_in_a_fixed_queue(cls, alignment):
    q = cls()
    for size in [1, 1, 24, 24, 200, 40_000, 40_000, 70_000]:
        with q.reserve(size) as view:
            assert np.frombuffer(view, np.uint8).ctypes.data % alignment == 0
