"""Broadcast, Subscription and Latest as a program calls them."""

import multiprocessing
import pickle
import queue

import numpy as np
import pytest

import armsync
from armsync import Broadcast, Latest
from garbage import collect_garbage
from support import PATIENCE, memory_of, run

MIB = 1 << 20


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Broadcast(0), ValueError, "maxsize"),
        (lambda: Broadcast(1.5), TypeError, "maxsize"),
        (lambda: Broadcast(overflow="wait"), ValueError, '"drop" or "block"'),
        (lambda: Broadcast().subscribe(history=-1), ValueError, "history"),
        (lambda: Broadcast().subscribe(history="all"), TypeError, "history"),
        (lambda: Broadcast(raw=True).put("text"), TypeError, "bytes-like"),
        (lambda: Broadcast().reserve(2**40), ValueError, "max_item_size"),
        (lambda: Latest().wait(-1), ValueError, "version"),
        (lambda: Latest().wait(2**64), ValueError, "version"),
        (lambda: Latest().wait(None), TypeError, "integer"),
        (lambda: Latest().wait(0, -1), ValueError, "timeout"),
        (lambda: Latest().get(timeout=0), queue.Empty, "^$"),
        (armsync.Subscription, TypeError, "subscribe"),
        (lambda: armsync.Subscription.__new__(armsync.Subscription).get(), ValueError, "closed"),
    ],
)
def test_a_bad_call_says_what_is_wrong(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_name_keeps_its_arguments(name):
    Broadcast(3, overflow="block", name=name).put("kept")
    again = Broadcast(name=name)
    assert (again.maxsize, again.overflow, again.raw) == (3, "block", False)
    assert again.subscribe(history=9).get_nowait() == "kept"
    with pytest.raises(armsync.LayoutError, match="overflow='block', not overflow='drop'"):
        Broadcast(overflow="drop", name=name)


def test_a_frame_is_stored_once_and_arrives_writable():
    channel, frame = Broadcast(1), np.full((1080, 1920, 3), 7, np.uint8)
    readers = [channel.subscribe() for _ in range(8)]
    channel.put(frame)
    assert memory_of(channel) < 1.3 * frame.nbytes
    for reader in readers:
        copy = reader.get_nowait()
        assert np.array_equal(copy, frame)
        copy[:] = 0


def test_a_subscription_ends_with_its_block_or_its_last_reference():
    channel = Broadcast(1, overflow="block")
    with channel.subscribe() as first:
        second = channel.subscribe()
        channel.put(1)
    del second
    channel.put_nowait(2)
    assert channel.subscribers == 0 and repr(first) == "<armsync.Subscription closed>"


def test_a_subscription_outlives_the_handle_that_made_it(name):
    reader = (channel := Broadcast(name=name)).subscribe()
    channel.close(), collect_garbage()
    Broadcast(name=name).put(1)
    assert reader.get_nowait() == 1


def test_shutdown_lets_readers_finish_unless_it_is_immediate():
    channel = Broadcast()
    first, second = channel.subscribe(), channel.subscribe()
    channel.put(1), channel.shutdown()
    assert first.get() == 1 and second.qsize() == 1
    channel.shutdown(immediate=True)
    for call in first.get, second.get, lambda: channel.put(2):
        with pytest.raises(armsync.ShutDown):
            call()
    assert second.empty()


def add_up(subscription, results):
    results.put(sum(subscription.get(timeout=PATIENCE) for _ in range(20)))


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_child_takes_over_the_subscription_that_it_is_given(method):
    channel, results = Broadcast(2, overflow="block"), armsync.Queue()
    subscription = channel.subscribe()
    child = multiprocessing.get_context(method).Process(target=add_up, args=(subscription, results))
    child.start()
    try:
        for number in range(20):
            channel.put(number, timeout=PATIENCE)
        assert results.get(timeout=PATIENCE) == sum(range(20))
    finally:
        child.kill(), child.join()


def test_a_subscription_has_one_reader_and_returns_from_a_dead_one(crew):
    channel = Broadcast()
    subscription = channel.subscribe()
    for number in range(3):
        channel.put(number)
    child = crew.holding(subscription.get)
    with pytest.raises(RuntimeError, match="taken this Subscription over"):
        subscription.get()
    child.kill()
    assert subscription.get_nowait() == 1 and channel.subscribers == 1


def test_a_copy_of_an_ended_subscription_goes_on_from_where_that_stood():
    channel = Broadcast(2)
    with channel.subscribe() as subscription:
        copy = pickle.dumps(subscription)
    for number in range(3):
        channel.put(number)
    copy = pickle.loads(copy)
    assert (copy.get_nowait(), copy.missed, channel.subscribers) == (1, 1, 1)


def test_a_child_that_only_exits_leaves_its_parents_subscription(crew):
    channel = Broadcast()
    subscription = channel.subscribe()
    crew.process(subscription.close).result()
    assert channel.subscribers == 1


def test_an_item_that_cannot_be_loaded_costs_only_its_reader_that_item():
    class Bad:
        def __reduce__(self):
            return int, ("no number",)

    channel = Broadcast()
    reader = channel.subscribe()
    channel.put(Bad()), channel.put("good")
    with pytest.raises(ValueError, match="no number") as failure:
        reader.get()
    assert callable(failure.value.load_item) and (reader.get(), reader.missed) == ("good", 0)


def test_subclasses_are_called_by_every_way_to_put_and_get():
    class Doubling(Broadcast):
        def put(self, item, block=True, timeout=None):
            super().put(2 * item, block, timeout)

    class Labelled(Latest):
        def wait(self, version, timeout=None):
            return "labelled", super().wait(version, timeout)

    channel, latest = Doubling(), Labelled()
    reader = channel.subscribe()
    channel.put_nowait(1), run(channel.put_async(2)), latest.set(3)
    assert [reader.get(), reader.get(), run(latest.wait_async(0))] == [2, 4, ("labelled", (1, 3))]


def test_a_latest_keeps_two_frames_and_a_burst_goes_back():
    latest, channel = Latest(), Broadcast(12)
    for _ in range(20):
        latest.set(bytes(6 * MIB)), channel.put(bytes(6 * MIB))
    assert memory_of(latest) < 14 * MIB and memory_of(channel) < 15 * 6.5 * MIB
    for _ in range(1000):
        channel.put(b"small")
    assert memory_of(channel) <= 16 * MIB


def test_what_was_counted_as_missed_is_not_delivered_after_all():
    """Writers that stop just before they move the head leave old items in the list."""
    channel = armsync.Broadcast(100)
    body, mine = memoryview(channel._place.segment)[channel._place.offset :], channel.subscribe()
    head = bytes(body[128:136])
    for number in range(200):
        channel.put(number)
        assert number >= 70 or mine.get() == number
    body[128:136] = head
    assert (mine.missed, mine.get(), mine.missed) == (30, 100, 30)
