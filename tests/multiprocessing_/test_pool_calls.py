"""Pool: what a call sends, and that it ends in its own result or in an error."""

import itertools
import multiprocessing.pool
import operator
import sys
import threading
import time

import pytest

from armsync.multiprocessing._pools import sender
from support import PATIENCE, wait_until

IMAPS = pytest.mark.parametrize("imap", ["imap", "imap_unordered"])


@pytest.fixture
def pool(mp):
    with mp.Pool(2) as pool:
        yield pool


def hold_up_the_sender(pool):
    """Later jobs join the backlog until the event that this returns is set."""
    leave = threading.Event()
    pool.imap(abs, iter(leave.wait, True))
    return leave


@pytest.mark.parametrize("backlog", [False, True])
def test_a_task_sees_its_arguments_as_they_were_at_the_call(pool, backlog):
    np = pytest.importorskip("numpy")
    leave = hold_up_the_sender(pool) if backlog else threading.Event()
    frame, notes, results = np.zeros((480, 640, 3), np.uint8), [], []
    for number in range(40):  # More than the queue holds.
        frame[:], notes[:] = number, [number]
        results.append(pool.apply_async(np.add, [frame, notes]))
    leave.set()
    assert [each.get(PATIENCE).max() for each in results] == [*range(0, 80, 2)]


def test_tasks_start_in_the_order_of_their_calls(mp):
    with mp.Pool(1) as pool:
        times = []
        for _ in range(50):
            times.append(pool.starmap_async(time.monotonic_ns, [()]))
            times.append(pool.apply_async(time.monotonic_ns))
        times = [
            max(result.get(PATIENCE)) if at % 2 == 0 else result.get(PATIENCE)
            for at, result in enumerate(times)
        ]
    assert times == sorted(times)


def test_apply_async_waits_when_the_backlog_holds_too_much(pool, crew, monkeypatch):
    monkeypatch.setattr(sender, "_MOST_FROZEN", 1000)
    leave, results = hold_up_the_sender(pool), []
    caller = crew.thread(
        lambda: results.extend(pool.apply_async(len, [bytes(600)]) for _ in range(9))
    )
    wait_until(lambda: pool._taskqueue._thawing._waiters)
    assert pool._taskqueue.qsize() == 3
    leave.set()
    caller.result()
    assert [each.get(PATIENCE) for each in results] == [600] * 9


@pytest.mark.parametrize("backlog", [False, True])
def test_what_cannot_be_pickled_goes_to_the_result(pool, backlog):
    leave, errors = hold_up_the_sender(pool) if backlog else threading.Event(), []
    result = pool.apply_async(id, [threading.Lock()], error_callback=errors.append)
    leave.set()
    with pytest.raises(TypeError, match="pickle") as raised:
        result.get(PATIENCE)
    assert errors == [raised.value]


class Interrupts:
    def __reduce__(self):
        raise KeyboardInterrupt


def test_an_interrupted_apply_async_leaves_no_job(pool):
    with pytest.raises(KeyboardInterrupt):
        pool.apply_async(id, [Interrupts()])
    last = pool.apply_async(abs, [-1])
    pool.close()
    pool.join()
    assert last.get(0) == 1


def test_a_call_from_inside_another_or_from_a_callback(pool):
    results = []

    class Submits:
        def __reduce__(self):
            results.append(pool.apply_async(abs, [-1]))
            return int, (-2,)

    def follow(value):
        results.append(pool.apply_async(abs, [-3]))

    assert pool.apply_async(abs, [Submits()], callback=follow).get(PATIENCE) == 2
    assert [each.get(PATIENCE) for each in results] == [1, 3]


def first_reading(number):
    return next(iter([] if number == 5 else [number]))


@pytest.mark.parametrize("chunksize", [1, 4])
def test_a_task_s_stop_iteration_is_an_error(pool, chunksize):
    with pytest.raises(StopIteration):
        pool.map(first_reading, range(12), chunksize)
    with pytest.raises(StopIteration):
        pool.starmap(first_reading, zip(range(12)), chunksize)
    for imap in pool.imap, pool.imap_unordered:
        with pytest.raises(RuntimeError, match="StopIteration") as raised:
            list(imap(first_reading, range(12), chunksize))
        assert "in first_reading" in str(raised.value.__cause__.__cause__)


class Claims:
    def __init__(self, length, items):
        self.length, self.items = length, items

    def __len__(self):
        return self.length

    def __iter__(self):
        return iter(self.items)


def breaks_after(count, error):
    yield from range(count)
    raise error


@pytest.mark.parametrize("count", [0, 5, 9, 11, 20])
def test_map_of_an_iterable_whose_length_is_wrong(pool, count):
    with pytest.raises(RuntimeError, match="the 10 items of its len"):
        pool.map_async(abs, Claims(10, range(count)), 2).get(PATIENCE)


@pytest.mark.parametrize("error", [KeyError, SystemExit])
def test_an_iterable_that_raises(pool, error):
    with pytest.raises(error):
        pool.map_async(abs, Claims(10, breaks_after(3, error)), 2).get(PATIENCE)
    results = pool.imap(abs, breaks_after(1, error))
    assert results.next(PATIENCE) == 0
    with pytest.raises(error):
        results.next(PATIENCE)
    assert list(results) == []


def test_map_async_of_a_list_that_is_then_cleared(pool):
    leave, batch = hold_up_the_sender(pool), [-1, -2]
    result = pool.map_async(abs, batch)
    batch.clear()
    leave.set()
    assert result.get(PATIENCE) == [1, 2]


def test_a_chunksize_of_0_is_refused_unless_there_is_nothing_to_do(pool):
    with pytest.raises(ValueError, match="Chunksize must be 1"):
        pool.map(abs, [1], 0)
    assert pool.map(abs, [], 0) == []


def test_the_recipe_for_istarmap(pool):
    chunks, result = (
        pool._get_tasks(pow, [(2, 3), (3, 2)], 1),
        multiprocessing.pool.IMapIterator(pool),
    )
    tasks = pool._guarded_task_generation(result._job, multiprocessing.pool.starmapstar, chunks)
    pool._taskqueue.put((tasks, result._set_length))
    assert list(result) == [[8], [9]]


@IMAPS
@pytest.mark.parametrize("chunksize", [1, 3])
def test_buffersize_bounds_what_is_read_ahead(pool, imap, chunksize):
    drawn = []
    endless = (drawn.append(number) or number for number in itertools.count())
    results = getattr(pool, imap)(abs, endless, chunksize, buffersize=4)
    for read in range(3):
        assert pool.apply_async(abs, [-1]).get(PATIENCE) == 1  # It comes after all that was due.
        assert len(drawn) == (4 + read) * chunksize
        assert len([*itertools.islice(results, chunksize)]) == chunksize


@IMAPS
@pytest.mark.parametrize("count", [0, 1, 2, 3, 50])
def test_buffersize_gives_every_result_after_close(pool, imap, count):
    results = getattr(pool, imap)(abs, range(count), buffersize=2)
    pool.close()
    assert sorted(results) == [*range(count)]
    pool.join()


def test_join_ends_though_buffersize_holds_inputs_back(pool):
    cut, whole = (
        pool.imap(abs, itertools.count(), buffersize=2),
        pool.imap(abs, [0, 1], buffersize=2),
    )
    pool.close()
    pool.join()
    assert [next(cut), next(cut)] == list(whole) == [0, 1]
    with pytest.raises(ValueError, match="joined while `buffersize`"):
        next(cut)


@pytest.mark.parametrize(("size", "error"), [(0, ValueError), (-1, ValueError), (2.0, TypeError)])
def test_a_bad_buffersize(pool, size, error):
    with pytest.raises(error, match="buffersize must be"):
        pool.imap(abs, [1], buffersize=size)


def test_several_threads_read_one_imap_to_its_end(pool, crew):
    leave = threading.Event()
    results = pool.imap(abs, itertools.chain([1], iter(leave.wait, True)))
    readers = [crew.thread(list, results) for _ in range(3)]
    wait_until(lambda: len(results._cond._waiters) == 3)
    leave.set()
    assert sorted(reader.result() for reader in readers) == [[], [], [1]]


def test_terminate_ends_every_wait(mp, crew):
    with mp.Pool(1) as pool:
        early, calls = pool.apply_async(abs, [-1]), []
        some = pool.imap(time.sleep, [0, PATIENCE])
        late = pool.apply_async(abs, [1], callback=calls.append, error_callback=calls.append)
        waits = [crew.thread(late.get), crew.thread(pool.map_async(abs, [1]).get)]
        wait_until(lambda: some._items)
    assert early.get() == 1 and next(some) is None
    for wait in *(each.result for each in waits), some.next, late.get:
        with pytest.raises(multiprocessing.ProcessError, match="terminated before"):
            wait()
    with pytest.raises(multiprocessing.TimeoutError):
        late.get(0)
    assert late.wait() is None and not late.ready() and calls == []


def test_terminate_does_not_wait_for_an_input_that_never_comes(mp, monkeypatch):
    monkeypatch.setattr("armsync.multiprocessing._pools.supervisor._SECONDS_FOR_THE_SENDER", 0.01)
    entered, leave = threading.Event(), threading.Event()
    with mp.Pool(1) as pool:
        pool.imap(operator.not_, map(operator.call, [entered.set, leave.wait]))
        assert entered.wait(PATIENCE)
    assert mp.active_children() == []
    leave.set()


def test_a_pool_that_came_through_a_fork_refuses_and_is_unharmed(pool, mp, crew):
    gate = mp.Event()
    waiting = pool.apply_async(operator.methodcaller("wait"), [gate])
    lazy, done = pool.imap(operator.methodcaller("wait"), [gate]), pool.map_async(abs, [])

    def use():
        calls = [
            lambda: pool.apply(abs, [1]),
            lambda: pool.map(abs, [1]),
            lambda: pool.imap(abs, [1]),
        ]
        for call in *calls, waiting.get, waiting.wait, lazy.next:
            with pytest.raises(ValueError, match="came through a fork"):
                call()
        pool.terminate()
        return done.get()

    assert crew.process(use).result() == []
    gate.set()
    assert waiting.get(PATIENCE) and lazy.next(PATIENCE)


def print_to(path):
    sys.stdout = open(path, "a")  # noqa: SIM115


def test_what_a_finished_task_printed_is_not_lost(mp, tmp_path):
    with mp.Pool(2, print_to, [tmp_path / "log"]) as pool:
        pool.map(print, range(50))
        assert sorted(map(int, (tmp_path / "log").read_text().split())) == [*range(50)]
