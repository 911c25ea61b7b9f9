"""Queues and stacks under racing threads and processes."""

import contextlib
import queue
import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import armsync
from support import Crew, Flag, light_traffic, memory_of, scale, wait_until
from wrapping import near_wrap

kind = st.sampled_from(["thread", "process"])
workers = st.lists(
    st.tuples(kind, st.sampled_from(["one", "many", "view"])), min_size=1, max_size=3
)
shapes = st.tuples(
    st.integers(0, 3), st.sampled_from([1024, 4096, 100_000, None, None]), st.floats(0, 1)
)


def item_of(producer, number, longest):
    length = random.Random(producer << 20 | number).randrange(8, max(9, longest + 1))
    return (struct.pack("<II", producer, number) * (length // 8 + 1))[:length]


def produce(q, how, items):
    if how == "many":
        assert q.put_many(items) == len(items)
    for item in items if how != "many" else ():
        if how == "one":
            q.put(item)
        else:
            with q.reserve(len(item)) as view:
                view[:] = item


def consume(q, how):
    items = []
    with contextlib.suppress(armsync.ShutDown):
        while True:
            if how == "view":
                with q.receive() as view:
                    items.append(bytes(view))
            else:
                items += q.get_many(7) if how == "many" else [q.get()]
    return items


def check_delivery(q, producers, consumers, fraction, count):
    longest = int(fraction * min(q.max_item_size, 100_000))
    sent = [[item_of(p, n, longest) for n in range(count)] for p in range(len(producers))]
    with Crew() as crew:
        getters = [getattr(crew, kind)(consume, q, how) for kind, how in consumers]
        putters = [
            getattr(crew, kind)(produce, q, how, items)
            for (kind, how), items in zip(producers, sent, strict=True)
        ]
        for putter in putters:
            putter.result()
        q.shutdown()
        received = [getter.result() for getter in getters]
    assert sorted(item for items in received for item in items) == sorted(
        item for items in sent for item in items
    )
    for items in received:
        labels = [struct.unpack_from("<II", item) for item in items]
        assert sorted(labels, key=lambda label: label[0]) == sorted(labels)


@settings(max_examples=scale(60, 6))
@given(workers, workers, shapes, st.integers(1, scale(400, 100)))
def test_queue_delivers_once_and_in_order(no_slices, producers, consumers, shape, count):
    q = near_wrap(armsync.Queue(shape[0], buffer_size=shape[1]))
    check_delivery(q, producers, consumers, shape[2], count)


@settings(max_examples=scale(40, 6))
@given(workers, workers, shapes, st.integers(1, scale(400, 100)))
def test_spsc_queue_delivers_once_and_in_order(no_slices, producers, consumers, shape, count):
    def one_process(side):
        return side[:1] if side[0][0] == "process" else [("thread", how) for _, how in side]

    q = near_wrap(armsync.SpscQueue(shape[0], buffer_size=shape[1]))
    check_delivery(q, one_process(producers), one_process(consumers), shape[2], count)


@pytest.mark.parametrize("sizes", [{"buffer_size": 2048}, {"maxsize": 5}, {}], ids=str)
def test_queue_at_full_speed(sizes, crew, no_slices):
    q, count = armsync.Queue(**sizes), scale(200_000, 10_000)

    def total():
        return sum(int.from_bytes(item) for item in consume(q, "one"))

    consumers = [crew.process(total) for _ in range(2)]
    items = [n.to_bytes(1 + n % 300 + 3) for n in range(count)]
    for producer in [crew.process(q.put_many, items) for _ in range(3)]:
        assert producer.result() == count
    q.shutdown()
    assert sum(consumer.result() for consumer in consumers) == 3 * sum(range(count))


def test_puts_in_a_row_wake_as_many_consumers(crew, no_slices):
    q = armsync.Queue()
    sleepers = [crew.thread(q.get).asleep() for _ in range(4)]
    q.put_many(range(4))
    assert sorted(sleeper.result() for sleeper in sleepers) == [0, 1, 2, 3]


def is_starving(q):
    return struct.unpack_from("<Q", q._place.segment, q._place.offset + 520)[0] != 0


def test_tiny_items_do_not_starve_the_largest(start):
    """Each unit that comes free is offered a tiny item at once, so only priority can save it."""
    q = armsync.Queue(buffer_size=20_000)
    for _ in range(3):  # With the cursor somewhere else each time.
        q.put_many([b""] * 1000, block=False)
        large = start(q.put, bytes(q.max_item_size))
        wait_until(lambda: is_starving(q))
        while len(q.get()) < q.max_item_size:
            with contextlib.suppress(queue.Full):
                q.put_nowait(b"")
        large.result()


@pytest.mark.parametrize("fate", ["kill", "stop"])
def test_a_starving_producer_that_goes_quiet_holds_nobody_up(fate, crew):
    q = armsync.Queue(buffer_size=20_000)
    capacity = q.put_many([b""] * 1000, block=False)
    large = crew.process(q.put, bytes(q.max_item_size))
    wait_until(lambda: is_starving(q))
    getattr(large, fate)()
    for _ in range(3):
        q.get_many(1000)
        refilled = q.put_many([b""] * 1000, block=False)
        assert refilled == capacity if fate == "kill" else refilled >= 1


@pytest.mark.parametrize("cursor", [21, 98, 161])
def test_no_room_is_skipped_for_a_starving_producer_that_is_dead(cursor, crew):
    """The last units of the heap are too few for its item, but they are enough for small ones."""
    q = armsync.Queue(buffer_size=32_768)
    capacity = q.put_many([b""] * 1000, block=False)
    q.get_many(cursor)
    q.put_many([b""] * 1000, block=False)
    large = crew.process(q.put, bytes(1600))
    wait_until(lambda: is_starving(q))
    large.kill()
    q.get_many(1000)
    assert q.put_many([b""] * 1000, block=False) == capacity


def test_cancelled_reservations_leave_no_lasting_gap():
    q = armsync.Queue(buffer_size=100_000)
    q.put_many([b"waiting"] * 100)
    for _ in range(20):
        with pytest.raises(KeyError), q.reserve(q.max_item_size // 2, block=False):
            raise KeyError
    assert q.get_many(1000) == [b"waiting"] * 100


@pytest.mark.parametrize("buffer_size", [8192, None])
def test_peers_inside_reserve_and_receive_hold_nobody_up(buffer_size, crew):
    q, inside, leave = armsync.Queue(buffer_size=buffer_size), [Flag(), Flag()], Flag()
    q.put(b"old" * 100)

    def read():
        with q.receive() as view:
            inside[0].set(), leave.wait()
            return bytes(view)

    def write():
        with q.reserve(300) as view:
            view[:150] = b"a" * 150
            inside[1].set(), leave.wait()
            view[150:] = b"b" * 150

    reader, writer = crew.process(read), crew.process(write)
    inside[0].wait(), inside[1].wait()
    reader.stop(), writer.stop()
    for number in range(scale(20_000, 2000)):
        item = bytes([number % 256]) * (number % 1000)
        q.put_nowait(item)
        assert q.get_nowait() == item
    reader.resume(), writer.resume(), leave.set()
    assert (reader.result(), q.get(), writer.result()) == (
        b"old" * 100,
        b"a" * 150 + b"b" * 150,
        None,
    )


def test_random_kills_tear_and_repeat_nothing_and_leak_no_room(crew):
    q, serial, kills = armsync.Queue(buffer_size=32_768), armsync.AtomicInt(), scale(1000, 40)
    taken, torn = armsync.AtomicArray(2**27, bits=8), armsync.AtomicInt()
    received = armsync.AtomicInt()
    capacity = q.put_many([b""] * 1000, block=False)
    q.get_many(1000)

    def item_for(number):
        return number.to_bytes(8) * (1 + number * 7 % 200)

    def note(item):
        number = int.from_bytes(item[:8])
        torn.fetch_add(item != item_for(number) or taken.fetch_add(number, 1))
        received.fetch_add(1)

    def producer():
        while True:
            produce(q, "one", [item_for(serial.fetch_add(1))])
            produce(q, "view", [item_for(serial.fetch_add(1))])

    def consumer():
        while True:
            note(q.get())
            with q.receive() as view:
                note(bytes(view))

    roles = [producer, producer, consumer, consumer]
    crew.kill_at_random(roles, kills, received, 100)
    while not q.empty():
        note(q.get_nowait())
    assert torn.load() == 0
    assert serial.load() - received.load() <= kills + 4
    assert q.put_many([b""] * 1000, block=False) == capacity


@pytest.mark.parametrize("cls", [armsync.Queue, armsync.SpscQueue])
def test_random_kills_among_growing_and_shrinking_leak_no_memory(cls, crew):
    q, serial, received = cls(4), armsync.AtomicInt(), armsync.AtomicInt()
    torn, kills = armsync.AtomicInt(), scale(150, 20)

    def size_of(number):
        return 16 + (number * 7 % 5000 if number % 400 > 3 else (6 + number % 7) << 20)

    def producer():
        while True:
            number = serial.fetch_add(1)
            with q.reserve(size_of(number)) as view:
                view[:8] = view[-8:] = number.to_bytes(8)

    def consumer():
        while True:
            with q.receive() as view:
                torn.fetch_add(
                    view[:8] != view[-8:] or len(view) != size_of(int.from_bytes(view[:8]))
                )
            received.fetch_add(1)

    roles = [producer, consumer] * (2 if cls is armsync.Queue else 1)
    crew.kill_at_random(roles, kills, received, 500)
    left = q.qsize() and len(q.get_many(99))
    assert torn.load() == 0 and serial.load() - received.load() - left <= kills + 4
    wait_until(lambda: light_traffic(q, 500) or memory_of(q) <= 16 << 20)


@settings(max_examples=scale(10, 3))
@given(st.lists(kind, min_size=2, max_size=4), st.integers(1, 4))
def test_a_stack_never_loses_or_doubles_a_node(kinds, nodes):
    """Popping two and pushing them back is the pattern that breaks a stack with ABA."""
    stack = near_wrap(armsync.Stack(nodes, item_size=16))
    items = [bytes([n]) * 16 for n in range(nodes)]
    for item in items:
        stack.push(item)

    def shuffle():
        for _ in range(scale(20_000, 2000)):
            held = []
            with contextlib.suppress(queue.Empty):
                held.append(stack.pop())
                held.append(stack.pop())
            for item in held:
                stack.push(item)

    with Crew() as crew:
        for job in [getattr(crew, kind)(shuffle) for kind in kinds]:
            job.result()
    assert sorted(stack.pop() for _ in items) == items and stack.empty()
