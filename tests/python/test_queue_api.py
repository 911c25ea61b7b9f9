"""What the queues do with items, views and mistakes."""

import itertools
import pickle
import queue
import sys
import threading
import tracemalloc

import numpy as np
import pytest

import armsync
from support import mapped_segments, python

pytestmark = pytest.mark.parametrize("cls", [armsync.SpscQueue, armsync.Queue])


class Text(bytes):
    pass


class Unloadable:
    def __reduce__(self):
        return int, ("not a number",)


def test_items_come_back_equal_and_of_their_type(cls):
    q = cls()
    for item in [
        b"",
        b"bytes",
        Text(b"x"),
        bytearray(b"x"),
        "text",
        2**70,
        1.5,
        None,
        {"a": [1]},
        pickle.dumps(1),
    ]:
        q.put(item=item)
        copy = q.get()
        assert copy == item and type(copy) is type(item)


def test_a_buffer_of_16_mib_holds_what_it_promises(cls):
    q, before = cls(buffer_size=16 << 20), mapped_segments()
    assert q.put_many(itertools.repeat(bytes(64), 100_000), block=False) == 100_000
    while not q.empty():
        q.get_many(10_000)
    frame = np.ones((1080, 1920, 3), np.uint8)
    for _ in range(4):
        q.put_nowait(frame)
        assert q.get_nowait().shape == frame.shape
    growth = sum(kib - before.get(line, 0) for line, kib in mapped_segments().items())
    assert q.buffer_size / 2 < growth * 1024 <= q.buffer_size * 1.1


def test_an_item_that_could_never_fit_is_refused_at_once(cls):
    q = cls(1, buffer_size=4096)
    q.put(bytes(q.max_item_size))
    for call in (
        lambda: q.put(bytes(q.max_item_size + 1)),
        lambda: q.reserve(2**40),
        lambda: q.put(np.zeros(4096)),
    ):
        with pytest.raises(ValueError, match="buffer_size"):
            call()
    assert len(q.get()) == q.max_item_size


def test_an_item_that_cannot_be_pickled_or_loaded_leaves_the_queue_usable(cls):
    q = cls()
    with pytest.raises(TypeError, match="pickle"):
        q.put(threading.Lock())
    q.put_many([Unloadable(), "next"])
    with pytest.raises(ValueError, match="not a number"):
        q.get()
    assert q.get() == "next"


def test_an_item_outlives_a_producer_that_exits_at_once(cls, name):
    q = cls(name=name)
    done = python(
        "-c", f"import armsync; armsync.{cls.__name__}(name={name!r}).put(bytes(1_000_000))"
    )
    assert (len(q.get_nowait()), done.stderr) == (1_000_000, "")


@pytest.mark.parametrize(
    "array",
    [
        np.arange(24.0).reshape(4, 6),
        np.asfortranarray(np.arange(24).reshape(4, 6)),
        np.arange(24)[::2],
        np.zeros(0),
        np.frombuffer(b"read only", np.uint8),
        np.array([{}, 1], object),
    ],
)
def test_arrays_travel_whole_and_own_their_memory(cls, array):
    q = cls(buffer_size=2048)
    q.put({"first": array, "second": array.copy()})
    copies = q.get().values()
    for _ in range(5):
        q.put(b"\xff" * q.max_item_size), q.get()
    assert all(np.array_equal(copy, array) and copy.dtype == array.dtype for copy in copies)


def test_an_array_is_copied_once_each_way(cls):
    q, array = cls(), np.ones(4_000_000, np.uint8)
    tracemalloc.start()
    try:
        q.put(array)
        assert tracemalloc.get_traced_memory()[1] < array.nbytes / 10
        assert q.get().flags.writeable
        assert tracemalloc.get_traced_memory()[1] < array.nbytes * 1.1
    finally:
        tracemalloc.stop()


def test_raw_takes_any_buffer_and_never_unpickles(cls):
    q, grid = cls(raw=True), np.arange(12, dtype=np.uint8).reshape(3, 4)
    for item in (
        bytearray(b"ab"),
        memoryview(b"abcd")[::2],
        grid,
        grid.T,
        pickle.dumps(Unloadable()),
    ):
        q.put(item)
        assert q.get() == bytes(memoryview(item))
    with pytest.raises(TypeError, match="bytes-like"):
        q.put("text")


def test_put_many_says_how_far_it_got(cls):
    q = cls(3)
    assert q.put_many(range(5), timeout=0.001) == 3
    assert q.put_many([1], block=False) == q.put_many([]) == 0
    assert q.get_many(2) == [0, 1]
    with pytest.raises(TypeError) as failure:
        q.put_many(["sent", threading.Lock(), "never"])
    assert failure.value.sent == 1 and "first 1 items" in failure.value.__notes__[0]
    numbers = iter(range(10, 15))
    with pytest.raises(queue.Full) as failure:
        q.put_many(numbers, block=False)
    assert (failure.value.sent, failure.value.unsent, list(numbers)) == (1, [11], [12, 13, 14])
    assert q.get_many(10**30) == [2, "sent", 10]


def test_get_many_loses_nothing_to_a_bad_item(cls):
    q = cls()
    with pytest.raises(queue.Empty):
        q.get_many(3, timeout=0)
    with pytest.raises(ValueError, match="max_items"):
        q.get_many(0)
    q.put_many([1, 2, Unloadable(), 4])
    with pytest.raises(ValueError, match="not a number") as failure:
        q.get_many(9)
    assert failure.value.received == [1, 2] and q.get() == 4


def test_numpy_works_on_the_views(cls):
    q = cls()
    q.put(b"odd")
    with q.reserve(80) as view:
        np.frombuffer(view, np.float64)[:] = range(10)
        assert q.qsize() == 1
    assert q.get() == b"odd"
    with q.receive() as view:
        array = np.frombuffer(view, np.float64)
        assert array.sum() == 45 and array.flags.aligned and view.readonly


def test_a_view_ends_with_its_block_and_an_array_only_goes_stale(cls):
    q = cls()
    with q.reserve(8) as view:
        pass
    with pytest.raises(ValueError, match="released"):
        view[0]
    with q.reserve(8) as view:
        array, piece = np.frombuffer(view, np.uint8), view[2:]
    q.close()
    del q, view
    array[:] = 7
    assert piece[0] == 7


@pytest.mark.parametrize("side", ["reserve", "receive"])
def test_closing_inside_a_block_keeps_the_original_exception(cls, side):
    q = cls()
    q.put(b"item")
    with pytest.raises(KeyError), q.reserve(4) if side == "reserve" else q.receive() as view:
        array = np.frombuffer(view, np.uint8)
        q.close()
        raise KeyError(array[0])


def test_a_lease_serves_one_block_and_an_abandoned_one_gives_its_room_back(cls):
    q = cls(buffer_size=1024)
    for _ in range(5):
        q.reserve(q.max_item_size, block=False).__enter__()
    lease = q.reserve(1)
    with lease, pytest.raises(RuntimeError, match="again"), lease:
        pass
    with pytest.raises(ValueError, match="nbytes"):
        q.reserve(-1)
    assert q.qsize() == 1


def test_a_child_forked_inside_a_block_does_not_publish(cls, crew):
    q = cls()
    lease = q.reserve(1)
    with lease:
        crew.process(lease.__exit__, None, None, None).result()
        assert q.empty()
    assert q.qsize() == 1


@pytest.mark.parametrize("immediate", [False, True])
def test_shutdown_ends_every_wait(cls, immediate, crew, no_slices):
    full, empty = cls(1), cls()
    crew.process(full.put, "left").result()
    waiters = [crew.process(full.put, "late").asleep(), crew.process(empty.get).asleep()]
    full.shutdown(immediate=immediate), empty.shutdown(immediate)
    for waiter in waiters:
        with pytest.raises(armsync.ShutDown):
            waiter.result()
    assert immediate or full.get() == "left"
    with pytest.raises(queue.ShutDown if sys.version_info >= (3, 13) else armsync.Error):
        full.get()


def test_sizes_are_checked(cls):
    assert cls(-1).maxsize == 0 and cls[int](buffer_size=1024).buffer_size == 1024
    for size in (0, 63, 2**30 + 1):
        with pytest.raises(ValueError, match="buffer_size must be from"):
            cls(buffer_size=size)
    with pytest.raises(TypeError, match="maxsize must be an integer"):
        cls("3")
