"""put_many and get_many on elastic queues, which move small items many to a call of the core."""

import collections
import gc
import queue

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import armsync
from garbage import collect_garbage
from support import PATIENCE, scale
from wrapping import near_wrap

every_queue = pytest.mark.parametrize("cls", [armsync.Queue, armsync.SpscQueue])

# On each side of the sizes at which a cell's class changes, or the fast path ends.
SIZES = [0, 1, 16, 17, 128, 129, 1000, 4096, 4097]
KINDS = {
    "bytes": lambda number, size: bytes([number % 256]) * size,
    "plain": lambda number, size: (number, "x" * size),
    "pickled": lambda number, size: {number, size},
}
runs = st.tuples(st.sampled_from(list(KINDS)), st.sampled_from(SIZES), st.integers(1, 150))
steps = st.lists(st.one_of(st.lists(runs, max_size=4), st.integers(1, 300)), max_size=12)


@every_queue
@given(st.sampled_from([1, 3, 64, 65, 400]), st.sampled_from([list, tuple, iter]), steps)
def test_batches_of_any_mixture_act_as_single_calls_do(cls, maxsize, form, steps):
    q, model = near_wrap(cls(maxsize), 100), collections.deque()
    for step in [*steps, maxsize]:
        if isinstance(step, list):
            items = [KINDS[kind](n, size) for kind, size, count in step for n in range(count)]
            try:
                sent = q.put_many(form(items), block=False)
            except queue.Full as error:
                sent = error.sent
            assert sent == min(len(items), maxsize - len(model))
            model += items[:sent]
        elif model:
            assert q.get_many(step) == [model.popleft() for _ in range(min(step, len(model)))]
        assert q.qsize() == len(model)
    q.close()


@every_queue
def test_a_batch_fills_an_unbounded_queue_to_the_same_item(cls):
    item, batched, single = bytes(3000), cls(), cls()
    count = batched.put_many([item] * 10_000, block=False)
    assert single.put_many((item for _ in range(count)), block=False) == count
    assert batched.full() and single.full()
    assert batched.get() == single.get() and not batched.full()


@pytest.mark.parametrize(("cls", "pairs"), [(armsync.Queue, 3), (armsync.SpscQueue, 1)])
@pytest.mark.parametrize("maxsize", [0, 5, 100])
def test_racing_batches_deliver_each_item_once_and_in_order(cls, pairs, maxsize, crew, no_slices):
    q, each = cls(maxsize), scale(30_000, 1500)

    def produce(who):
        for start in range(0, each, 150):
            assert q.put_many([(who, n) for n in range(start, start + 150)]) == 150

    def consume():
        items = []
        while len(items) < each:
            items += q.get_many(min(97, each - len(items)), timeout=PATIENCE)
        return items

    producers = [crew.process(produce, who) for who in range(pairs)]
    shares = [consumer.result() for consumer in [crew.process(consume) for _ in range(pairs)]]
    for who, producer in enumerate(producers):
        producer.result()
        numbers = [[n for sender, n in share if sender == who] for share in shares]
        assert all(part == sorted(part) for part in numbers)
        assert sorted(n for part in numbers for n in part) == list(range(each))


class Unloadable:
    def __reduce__(self):
        return int, ("not a number",)


@every_queue
def test_an_item_that_cannot_be_loaded_leaves_those_behind_it(cls):
    q = cls()
    q.put(0), q.get()
    q.put_many([1, b"2", Unloadable(), 4, 5])
    with pytest.raises(ValueError, match="not a number") as caught:
        q.get_many(10)
    assert caught.value.received == [1, b"2"]
    assert q.get_many(10) == [4, 5]


@every_queue
def test_small_arrays_in_a_batch_arrive_in_order(cls):
    q, items = cls(), [np.arange(n) if n % 3 else n for n in range(100)]
    q.put_many(items)
    assert all(np.array_equal(*pair) for pair in zip(q.get_many(200), items, strict=True))


@every_queue
def test_a_collection_during_a_batch_may_use_the_queue(cls):
    """Inside the core, it would find an SpscQueue's end taken."""
    q, items, found, failures = cls(), [[n] for n in range(1000)], [], []

    def meddle(phase, _):
        try:
            found.extend([q.get_nowait()] if q.qsize() else [])
        except queue.Empty as error:
            failures.append(error)

    q.put_many(items)
    thresholds = gc.get_threshold()
    gc.set_threshold(20)
    gc.callbacks.append(meddle)
    try:
        found += q.get_many(500)
        collect_garbage(0)
    finally:
        gc.callbacks.remove(meddle)
        gc.set_threshold(*thresholds)
    assert gc.isenabled() and not failures
    assert len(found) > 500 and sorted(found) == items[: len(found)]


@every_queue
def test_a_batch_leaves_the_collector_off_if_it_was(cls):
    q = cls()
    q.put_many(range(10))
    gc.disable()
    try:
        assert q.get_many(10) == list(range(10)) and not gc.isenabled()
    finally:
        gc.enable()
