"""The ends of an SpscQueue, and the tasks of a JoinableQueue."""

import queue

import pytest

import armsync


def test_a_second_live_process_at_an_end_is_refused(crew):
    q = armsync.SpscQueue()
    q.put(1), q.put(2), q.get()
    with pytest.raises(RuntimeError, match="producer"):
        crew.process(q.put, 3).result()
    with pytest.raises(RuntimeError, match="consumer"):
        crew.process(q.get).result()
    assert q.get_many(9) == [2]


@pytest.mark.parametrize("fate", ["closed", "killed", "killed inside"])
def test_a_successor_takes_over_the_producers_end(fate, crew):
    q, leases = armsync.SpscQueue(), []

    def produce():
        q.put("first")
        if fate == "closed":
            q.close()
        elif fate == "killed inside":
            leases.append(q.reserve(100))
            leases[0].__enter__()[:4] = b"torn"

    first = crew.holding(produce)
    if fate != "closed":
        first.stop()
        with pytest.raises(RuntimeError):
            q.put("too early")
        first.kill()
    q.put("second")
    assert q.get_many(9) == ["first", "second"]


@pytest.mark.parametrize("how", ["close", "close inside", "drop"])
def test_a_stale_view_does_not_keep_an_end(how, name, crew):
    q = armsync.SpscQueue(name=name)
    with q.reserve(4) as view:
        stale = view[:]
        if how == "close inside":
            q.close()
    if how == "close":
        q.close()
    del q
    crew.process(lambda: armsync.SpscQueue(name=name).put(b"next")).result()
    assert len(stale) == 4 and armsync.SpscQueue(name=name).get_many(9) == [bytes(4), b"next"]


def test_an_item_whose_reader_was_killed_goes_to_the_successor(crew):
    q = armsync.SpscQueue()
    q.put(b"item")
    lease = q.receive()
    crew.holding(lease.__enter__).kill()
    assert q.get_nowait() == b"item"


def test_threads_take_turns_at_an_end(crew, no_slices):
    q = armsync.SpscQueue()
    with q.reserve(5) as view:
        view[:] = b"first"
        other = crew.thread(q.put, b"second").asleep()
        with pytest.raises(queue.Full):
            q.put_nowait(b"never")
        with pytest.raises(RuntimeError, match="inside reserve"):
            q.put(b"never")
    other.result()
    assert q.get_many(9) == [b"first", b"second"]


def test_join_waits_for_every_task(start, no_slices):
    q, done = armsync.JoinableQueue(), armsync.AtomicInt()
    assert q.join()

    def work():
        for _ in range(50):
            done.fetch_add(q.get())
            q.task_done()

    workers = [start(work) for _ in range(2)]
    q.put_many([1] * 100)
    assert q.join() and done.load() == 100
    for worker in workers:
        worker.result()
    with pytest.raises(ValueError, match="too many times"):
        q.task_done()


def test_an_immediate_shutdown_counts_what_it_discards_as_done():
    q = armsync.JoinableQueue()
    q.put_many("abc"), q.get()
    q.shutdown(immediate=True)
    assert not q.join(0)
    q.task_done()
    assert q.join(0)


def test_multiprocessings_way_to_finish_loses_nothing(crew):
    q = armsync.Queue()
    crew.process(
        lambda: (q.put("last"), q.cancel_join_thread(), q.close(), q.join_thread())
    ).result()
    assert q.get_nowait() == "last"


@pytest.mark.parametrize("cls", [armsync.Queue, armsync.SpscQueue])
def test_a_block_that_is_dropped_unfinished_sends_nothing_and_ends_its_view(cls):
    q = cls()
    view = q.reserve(5).__enter__()
    with pytest.raises(ValueError, match="released"):
        view[0] = 1
    assert q.empty()
