"""Pool: every task ends, whatever becomes of its worker."""

import functools
import itertools
import multiprocessing.pool
import operator
import os
import pickle
import random
import signal
import sys
import threading
import time
import traceback
import weakref
from pathlib import Path

import pytest

import armsync
from armsync.multiprocessing._pools import sender
from armsync.multiprocessing.pool import LoadError, Pool, WorkerDiedError
from garbage import collect_garbage
from support import (
    FREE_THREADED,
    PATIENCE,
    QEMU_USER,
    hang,
    is_asleep,
    limit_memory,
    objects_can_run_out,
    open_descriptors,
    scale,
    wait_until,
)


class Calls:
    """Calls a function when it is unpickled, and becomes the result."""

    def __init__(self, function, *args):
        self.reduced = function, args

    def __reduce__(self):
        return self.reduced


DIE = Calls(signal.raise_signal, signal.SIGKILL)


def result_of(pool, function, *args):
    return pool.apply_async(function, args).get(PATIENCE)


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


@pytest.fixture
def pool(mp):
    with mp.Pool(2) as pool:
        yield pool
        assert pool.map_async(abs, range(-20, 0), 1).get(PATIENCE) == [*range(20, 0, -1)]


def test_its_calls(either):
    with either.Pool(2) as pool:
        assert isinstance(pool, multiprocessing.pool.Pool) and "state=RUN pool_size=2" in repr(pool)
        assert pool.apply(int, ["ff"], {"base": 16}) == 255
        assert pool.starmap(pow, [(2, 3), (3, 2)]) == [8, 9]
        assert list(pool.imap(abs, range(-50, 0), 7)) == [*range(50, 0, -1)]
        assert sorted(pool.imap_unordered(abs, iter(range(3000)))) == [*range(3000)]
        with pytest.raises(ValueError, match="invalid literal") as raised:
            pool.map(int, ["1", "x"])
        assert "Traceback (most recent call last)" in str(raised.value.__cause__)
        with pytest.raises(TypeError, match="pickle"):
            pool.apply(id, [threading.Lock()])
        with pytest.raises(multiprocessing.pool.MaybeEncodingError, match="pickle"):
            pool.apply(threading.Lock)


def test_arrays_arrive_writable(pool):
    np = pytest.importorskip("numpy")
    frames = [np.full(1 << 20, number, np.uint8) for number in range(24)]
    results = pool.starmap(operator.iadd, zip(frames, itertools.repeat(1)), 1)
    assert [(each.min(), each.max()) for each in results] == [(n + 1, n + 1) for n in range(24)]


@pytest.mark.parametrize(
    ("task", "exitcode", "message"),
    [
        ((signal.raise_signal, signal.SIGKILL), -9, "was killed by SIGKILL"),
        ((os._exit, 3), 3, "exited with code 3"),
        ((sys.exit, 0), 0, "exited with code 0"),
        ((abs, DIE), -9, "was killed by SIGKILL"),
    ],
    ids=["killed", "_exit", "exit", "while loading the task"],
)
def test_a_task_whose_worker_dies_fails(pool, task, exitcode, message):
    with pytest.raises(WorkerDiedError, match=rf"ForkPoolWorker-\d+, {message}") as raised:
        result_of(pool, *task)
    assert raised.value.exitcode == exitcode
    assert isinstance(raised.value, multiprocessing.ProcessError)


class DiesWhenPickled:
    def __reduce__(self):
        signal.raise_signal(signal.SIGKILL)


def test_a_worker_that_dies_while_it_pickles_its_result(pool):
    with pytest.raises(WorkerDiedError):
        result_of(pool, DiesWhenPickled)


def test_only_the_dead_worker_s_task_fails(pool):
    results = pool.imap(abs, [1, DIE, 3, DIE, DIE, 6])
    outcomes = []
    for _ in range(6):
        try:
            outcomes.append(results.next(PATIENCE))
        except WorkerDiedError:
            outcomes.append("died")
    assert outcomes == [1, "died", 3, "died", "died", 6]
    errors = []
    pool.map_async(abs, [1, DIE, 3], 1, error_callback=errors.append).wait(PATIENCE)
    assert [type(error) for error in errors] == [WorkerDiedError]


@pytest.mark.parametrize("stage", ["running", "loading"])
def test_the_search_for_a_lost_task_spares_one_that_a_live_worker_has(pool, mp, stage):
    entered, leave = mp.Semaphore(0), mp.Event()
    steps = functools.partial(operator.methodcaller("release"), entered)
    waits = functools.partial(operator.methodcaller("wait"), leave)
    if stage == "running":
        slow = pool.map_async(operator.call, [steps, waits], 2)
    else:
        slow = pool.apply_async(list, [[Calls(steps), Calls(waits)]])
    assert entered.acquire(timeout=PATIENCE)
    pids = {worker.pid for worker in pool._pool}
    lost = pool.apply_async(abs, [DIE])
    assert result_of(pool, os.getpid) not in pids
    if stage == "running":
        lost.wait(PATIENCE)
        assert lost.ready()
    leave.set()
    assert slow.get(PATIENCE) == [None, True]
    with pytest.raises(WorkerDiedError):
        lost.get(PATIENCE)


def test_an_idle_worker_s_death_fails_nothing(pool):
    for _ in range(3):
        pid = result_of(pool, os.getpid)
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda pid=pid: is_gone(pid))
        assert pool.map(abs, range(10), 1) == [*range(10)]


def test_a_death_is_seen_though_the_worker_s_child_keeps_its_sentinel(pool, mp):
    leave = mp.Event()
    try:
        with pytest.raises(WorkerDiedError):
            result_of(pool, fork_and_die, leave)
    finally:
        leave.set()


def fork_and_die(leave):
    if os.fork() == 0:
        leave.wait(PATIENCE)
    os._exit(1)


@pytest.mark.parametrize("size", [1, 300_000])
def test_workers_killed_at_any_instant_cost_a_task_each_at_most(pool, size):
    kills, payload, stop = scale(40, 8), bytes(size), threading.Event()
    numbers = itertools.takewhile(lambda _: not stop.is_set(), itertools.count())
    results, killed, failed = pool.imap(tuple, ((each, payload) for each in numbers)), set(), 0
    for number in itertools.count():
        try:
            assert results.next(PATIENCE) == (number, payload)
        except WorkerDiedError:
            failed += 1
        except StopIteration:
            break
        if len(killed) == kills:
            stop.set()
        elif random.random() < (0.01 if size == 1 else 0.2):
            victim = random.choice(pool._pool)
            killed.add(victim.name)
            victim.kill()
    assert failed <= kills


@pytest.mark.parametrize("extra", [None, "buffer"])
@pytest.mark.parametrize(
    ("unloadable", "cause"),
    [
        (Calls(int, "x"), "ValueError: invalid literal"),
        (Calls(os.stat, "/no/such/file"), "FileNotFoundError"),  # No closed pipe, this.
        (Calls(operator.methodcaller("get_nowait"), Calls(armsync.Queue)), "Empty"),
    ],
    ids=["ValueError", "OSError", "Empty"],
)
def test_what_cannot_be_loaded_fails_and_costs_no_worker(pool, unloadable, cause, extra):
    pids, beside = [worker.pid for worker in pool._pool], extra and bytearray(100)
    with pytest.raises(LoadError, match=f"function or arguments: .*{cause}") as raised:
        result_of(pool, max, Calls(bytes, as_buffer(beside)), unloadable)
    assert cause in str(raised.value.__cause__)
    with pytest.raises(LoadError, match=f"task's result: .*{cause}") as raised:
        result_of(pool, wrap, beside, *unloadable.reduced)
    assert cause.split(":")[0] == type(raised.value.__cause__).__name__
    assert [worker.pid for worker in pool._pool] == pids


def as_buffer(data):
    """A message with one of these is stored in parts."""
    return pickle.PickleBuffer(data) if data else 0


def wrap(beside, function, args):
    return as_buffer(beside), Calls(function, *args)


class NeedsTwo(Exception):
    def __init__(self, first, second):
        super().__init__(first)


def raise_needs_two():
    raise NeedsTwo(1, 2)


def test_an_exception_that_cannot_be_loaded(pool):
    with pytest.raises(LoadError, match=r"NeedsTwo: 1.*missing 1 required") as raised:
        result_of(pool, raise_needs_two)
    assert "in raise_needs_two" in "".join(traceback.format_exception(raised.value))


def raise_with_a_lock():
    raise KeyError("the message", threading.Lock())


def test_an_exception_that_cannot_be_pickled(pool):
    with pytest.raises(
        multiprocessing.pool.MaybeEncodingError, match=r"KeyError.*the message"
    ) as raised:
        result_of(pool, raise_with_a_lock)
    assert "in raise_with_a_lock" in str(raised.value.__cause__)


ROOM = 100 << 20
limits_hold = pytest.mark.skipif(
    QEMU_USER or "ASAN_OPTIONS" in os.environ, reason="RLIMIT_AS does not hold"
)
TOO_LARGE = pytest.mark.parametrize(
    "size",
    [pytest.param(70 << 20, marks=objects_can_run_out), 110 << 20],
    ids=["to copy", "to map"],
)
FORMS = pytest.mark.parametrize(
    "form", [bytes, lambda size: as_buffer(bytearray(size))], ids=["whole", "parts"]
)


@limits_hold
@TOO_LARGE
@FORMS
def test_a_task_that_is_too_large_fails_alone(mp, size, form):
    with mp.Pool(2, limit_memory, [ROOM]) as pool:
        pids = [worker.pid for worker in pool._pool]
        large = pool.apply_async(id, [form(size)])
        small = [pool.apply_async(abs, [-number]) for number in range(20)]
        with pytest.raises(LoadError, match="MemoryError"):
            large.get(PATIENCE)
        assert [each.get(PATIENCE) for each in small] == [*range(20)]
        assert [worker.pid for worker in pool._pool] == pids


@limits_hold
@TOO_LARGE
def test_a_result_that_is_too_large_fails_alone(mp, crew, size):
    def run():
        with mp.Pool(1) as pool:
            assert result_of(pool, abs, -1) == 1  # Its threads have their memory now.
            limit_memory(ROOM)
            large, small = pool.apply_async(bytes, [size]), pool.apply_async(abs, [-1])
            with pytest.raises(LoadError, match="task's result: MemoryError"):
                large.get(PATIENCE)
            return small.get(PATIENCE)

    assert crew.process(run).result() == 1


@limits_hold
@objects_can_run_out
def test_a_result_that_the_worker_cannot_send_fails_alone(mp):
    with mp.Pool(1, limit_memory, [ROOM]) as pool:
        with pytest.raises(multiprocessing.pool.MaybeEncodingError, match=r"Reason: .*[Mm]emory"):
            result_of(pool, bytes, 70 << 20)
        assert result_of(pool, abs, -1) == 1


def test_a_callback_that_raises_is_reported_and_stops_nothing(pool, monkeypatch):
    seen = []
    monkeypatch.setattr(threading, "excepthook", lambda hook: seen.append(hook.exc_type))
    assert pool.apply_async(abs, [-1], callback=lambda _: 1 / 0).get(PATIENCE) == 1
    assert pool.map_async(abs, [-1, -2], callback=lambda _: 1 / 0).get(PATIENCE) == [1, 2]
    assert seen == [ZeroDivisionError] * 2


def test_close_lets_every_task_end_though_workers_come_and_go(mp):
    started = mp.Semaphore(0)
    pool = mp.Pool(2, started.release, maxtasksperchild=2)
    pids = pool.map_async(operator.call, [os.getpid] * 10, 1)
    lost = pool.apply_async(abs, [DIE])
    pool.close()
    pool.join()
    assert max(map(pids.get(0).count, pids.get(0))) == 2 and not lost.successful()
    assert started.get_value() >= 6 and mp.active_children() == []


def test_a_worker_that_cannot_be_replaced_at_once_is_replaced_later(mp, monkeypatch):
    refusals, seen = [False, True], []
    monkeypatch.setattr(threading, "excepthook", lambda hook: seen.append(hook.exc_type))
    monkeypatch.setattr("armsync.multiprocessing._pools.supervisor._SECONDS_PER_LOOK", 0.01)

    class Scarce(Pool):
        @staticmethod
        def Process(ctx, *args, **kwds):
            if refusals and refusals.pop(0):
                raise BlockingIOError
            return ctx.Process(*args, **kwds)

    with Scarce(1, maxtasksperchild=1, context=mp) as pool:
        assert pool.map(abs, [-1, -2], 1) == [1, 2] and seen == [BlockingIOError]


def test_it_reads_only_so_far_ahead_of_its_workers(mp):
    drawn, reader = itertools.count(), []

    def endless():
        reader.append(threading.get_native_id())
        while True:
            yield PATIENCE + 0 * next(drawn)

    with mp.Pool(1) as pool:
        pool.imap(time.sleep, endless())
        wait_until(lambda: reader and is_asleep(reader[0]))
        assert sender._READ_AHEAD <= next(drawn) <= sender._READ_AHEAD + 4


def test_terminate_ends_a_pool_whose_queues_are_both_full(mp):
    pool, in_callback, leave = mp.Pool(2), threading.Event(), threading.Event()
    pool.apply_async(
        abs, [1], callback=lambda _: (in_callback.set(), leave.wait(), pool.terminate())
    )
    assert in_callback.wait(PATIENCE)
    pool.imap(bytes, itertools.repeat(bytes(4 << 20)))
    lines = pool._armsync._lines
    wait_until(lambda: lines.tasks.full() and lines.answers.full())
    leave.set()
    wait_until(lambda: pool._state == "TERMINATE")
    pool.join()
    assert mp.active_children() == []


def test_a_pool_that_is_dropped_ends_and_leaves_nothing(mp):
    kept = mp.Lock()
    collect_garbage()
    before = open_descriptors(), threading.active_count()
    pool = mp.Pool(2)
    assert kept and pool.apply(abs, [-1]) == 1
    pool.close()
    pool.join()
    pool = mp.Pool(2)
    with pytest.warns(ResourceWarning, match="unclosed running multiprocessing pool") as caught:
        del pool
    caught.clear()
    assert mp.active_children() == []
    assert open_descriptors() <= before[0] and threading.active_count() <= before[1]


def test_it_keeps_no_argument_and_no_result(pool):
    argument = {1}
    references = weakref.ref(argument), weakref.ref(pool.apply(set, [argument]))
    del argument

    def are_gone():
        if FREE_THREADED:  # What one thread made and another dropped waits for either to run.
            collect_garbage()
        return [each() for each in references] == [None, None]

    wait_until(are_gone)


def test_workers_end_when_the_pool_s_process_is_killed(mp, crew, monkeypatch):
    monkeypatch.setattr("armsync.multiprocessing._pools.worker._SECONDS_PER_LOOK", 0.01)
    pids = mp.SimpleQueue()

    def run():
        busy, idle = mp.Pool(2), mp.Pool(2)
        busy.imap(time.sleep, [0.2] * 1000)
        pids.put([worker.pid for worker in busy._pool + idle._pool])
        hang()

    if QEMU_USER:
        pytest.skip("qemu-user may abort when a forked child starts threads")
    parent = crew.process(run)
    workers = pids.get()
    parent.kill()
    wait_until(lambda: all(map(is_gone, workers)))


def test_the_standard_pool_runs_on_this_context(mp):
    with multiprocessing.pool.Pool(2, maxtasksperchild=20, context=mp) as pool:
        assert pool.map(abs, range(-50, 0), 1) == [*range(50, 0, -1)]
        pool.imap(time.sleep, [PATIENCE] * 100)
    assert mp.active_children() == []
