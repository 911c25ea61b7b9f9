"""stream(), and subscribers that keep only the newest items."""

import asyncio
import pickle
import queue

import pytest
from hypothesis import given
from hypothesis import strategies as st

import armsync
from support import blocked_task, run


def ends_of(kind):
    thing = getattr(armsync, kind)()
    return thing, thing.subscribe() if kind == "Broadcast" else thing


async def listed(stream):
    return [item async for item in stream]


@pytest.mark.parametrize("kind", ["Queue", "SpscQueue", "Broadcast"])
@pytest.mark.parametrize("gather", [list, lambda stream: run(listed(stream))])
def test_a_stream_ends_at_a_shutdown_and_raises_at_a_timeout(kind, gather):
    writer, reader = ends_of(kind)
    stream = reader.stream(timeout=0.001)
    with pytest.raises(queue.Empty):
        gather(stream)
    assert writer.put_many(range(5)) == 5
    writer.shutdown()
    assert gather(stream) == [*range(5)] and gather(reader.stream()) == []
    with pytest.raises(TypeError, match="not iterable"):
        iter(reader)
    with pytest.raises(ValueError, match="non-negative"):
        reader.stream(-1)


def fail_with(error):
    raise error


class Fails:
    def __init__(self, error):
        self.error = error

    def __reduce__(self):
        return fail_with, (self.error,)


@pytest.mark.parametrize("gather", [list, lambda stream: run(listed(stream))])
@pytest.mark.parametrize("error", [armsync.ShutDown, StopIteration, StopAsyncIteration])
def test_no_error_from_loading_an_item_passes_for_the_end(error, gather):
    q = armsync.Queue()
    q.put_many([Fails(error), "next"])
    q.shutdown()
    with pytest.raises((error, RuntimeError)):
        gather(q.stream())
    assert gather(q.stream()) == ["next"]


def test_other_tasks_run_while_items_are_always_ready():
    async def main():
        q, turns = armsync.Queue(), 0

        async def count():
            nonlocal turns
            for turns in range(1, 6):  # noqa: B007
                await asyncio.sleep(0)

        task = asyncio.create_task(count())
        q.put(0)
        async for item in q.stream():
            q.put(item + 1) if turns < 5 else q.shutdown()
        await task
        return turns

    assert run(main()) == 5


def test_a_cancelled_stream_loses_nothing():
    async def main():
        q = armsync.Queue()
        task = await blocked_task(listed(q.stream()))
        q.put("item"), task.cancel()
        await asyncio.wait([task])
        return q.get_nowait()

    assert run(main()) == "item"


@given(
    st.sampled_from(["drop", "block", "Latest"]),
    st.sampled_from([1, 2, 5, 150]),
    st.lists(st.tuples(st.integers(0, 220), st.integers(0, 4), st.booleans()), max_size=8),
)
def test_a_subscriber_with_a_maxsize_gets_the_newest(kind, most, steps):
    if kind == "Latest":
        thing, most = armsync.Latest(), 1
        reader, put = thing.subscribe(), thing.set
    else:
        thing = armsync.Broadcast(200, overflow=kind)
        reader, put = thing.subscribe(maxsize=most), thing.put_nowait
    sent = got = 0
    due = []
    for puts, gets, looks in steps:
        for _ in range(puts):
            put(sent := sent + 1)
            due = [*due, sent][-most:]
        if looks:
            assert (reader.qsize(), reader.missed) == (len(due), sent - got - len(due))
        for _ in range(min(gets, len(due))):
            assert reader.get_nowait() == due.pop(0)
            got += 1
        assert reader.empty() == (not due)


@pytest.mark.parametrize("cls", [armsync.Broadcast, armsync.Latest])
def test_such_a_subscriber_waits_is_pickled_and_starts_with_history(cls, start):
    thing = cls()
    put = getattr(thing, "put", None) or thing.set
    options = {"maxsize": 1} if cls is armsync.Broadcast else {}
    put("earlier")
    assert thing.subscribe(history=5, **options).get_many(5) == ["earlier"]
    reader = thing.subscribe(**options)
    job = start(reader.get).asleep()
    put("later")
    assert job.result() == "later"
    reader = thing.subscribe(**options)
    copy = pickle.loads(pickle.dumps(reader))
    put(1), put(2)
    assert armsync.wait([copy]) == [copy] and (copy.get(), copy.missed) == (2, 1)


@pytest.mark.parametrize("most", [1, 2])
def test_it_counts_as_a_subscriber_and_ends_at_a_shutdown(most):
    frames = armsync.Broadcast(2, overflow="block")
    newest = frames.subscribe(maxsize=most)
    assert frames.put_many(range(9), block=False) == 9
    assert frames.subscribers == 1 and not frames.full()
    frames.shutdown()
    assert list(newest.stream()) == [7, 8][-most:]
    for wrong in 0, 3:
        with pytest.raises(ValueError, match="maxsize must be from 1 to 2"):
            frames.subscribe(maxsize=wrong)


def test_a_broadcast_is_full_only_while_a_live_subscriber_holds_it_up(crew):
    frames, kept = armsync.Broadcast(2, overflow="block"), []
    reader = frames.subscribe()
    assert frames.put_many("abc", timeout=0) == 2 and frames.full()
    assert reader.get_many(9) == ["a", "b"] and not frames.full()
    reader.close()
    slow = crew.holding(lambda: kept.append(frames.subscribe(history=2)))
    assert frames.full() and slow.kill() and not frames.full()
    with pytest.raises(queue.Empty):
        armsync.Latest().get_nowait()
