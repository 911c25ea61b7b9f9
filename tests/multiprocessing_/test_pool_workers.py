"""Pool: workers that will not start, will not end, or end unseen."""

import contextlib
import itertools
import multiprocessing
import os
import signal
import time

import pytest

from armsync.multiprocessing._pools import slots, supervisor
from armsync.multiprocessing._pools.collector import Collector
from armsync.multiprocessing._pools.results import Jobs
from armsync.multiprocessing._pools.sender import Sender
from armsync.multiprocessing._pools.worker import Lines
from armsync.multiprocessing.pool import WorkerDiedError
from support import PATIENCE, hang, python, wait_until

UNGUARDED = """
import sys, armsync.multiprocessing as mp
mp.set_forkserver_preload([])  # Or a newer server would import this too, and fail Pool() itself.
with mp.get_context(sys.argv[1]).Pool(2) as pool:
    for call in lambda: pool.apply(abs, [1]), lambda: pool.map(abs, range(3000), 1):
        try:
            call()
        except mp.pool.WorkerDiedError as error:
            print(error.exitcode, '`if __name__ == "__main__":`' in str(error))
    pool.close()
    pool.join()
"""


@pytest.mark.python_alone
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_a_missing_main_guard_fails_the_calls(tmp_path, method):
    (tmp_path / "unguarded.py").write_text(UNGUARDED)
    assert python(tmp_path / "unguarded.py", method).stdout == "1 True\n" * 2


def fail_until(gate, failures, how):
    if not gate.is_set():
        failures.release()
        how()


def refuse():
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    raise OSError("no camera")


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        (refuse, "initializer keeps failing: OSError: no camera"),
        (lambda: os._exit(4), "initializer.*code 4"),
    ],
    ids=["raises", "exits"],
)
def test_a_failing_initializer_is_retried_and_a_timeout_names_it(mp, how, cause):
    gate, failures = mp.Event(), mp.Semaphore(0)
    with mp.Pool(1, fail_until, (gate, failures, how)) as pool:
        result, lazy = pool.apply_async(abs, [-1]), pool.imap(abs, [-2])
        assert all(failures.acquire(timeout=PATIENCE) for _ in range(3))
        wait_until(lambda: "no camera" not in cause or "no camera" in pool._armsync.jobs.hindrance)
        for wait in result.get, lazy.next:
            with pytest.raises(multiprocessing.TimeoutError, match=cause):
                wait(0)
        gate.set()
        assert (result.get(PATIENCE), lazy.next(PATIENCE)) == (1, 2)


def test_the_pause_between_failed_starts_grows_to_a_limit(monkeypatch):
    monkeypatch.setattr(slots.time, "monotonic", lambda: 0)
    slot, pauses = slots.Slot(0), []
    for _ in range(2000):
        slot.note_failure()
        pauses.append(slot.start_at)
    assert pauses[:3] == [0.05, 0.1, 0.2] and pauses[-1] == max(pauses) == 5


def test_no_worker_is_started_during_the_pause(mp, monkeypatch):
    monkeypatch.setattr(slots, "_FIRST_PAUSE", PATIENCE)
    monkeypatch.setattr(slots, "_LONGEST_PAUSE", PATIENCE)
    with mp.Pool(1, os._exit, [1]) as pool:
        first = pool._pool[0]
        wait_until(lambda: pool._armsync.jobs.hindrance)
        pool._repopulate_pool()
        assert pool._pool == [first]


def reap(*_):
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


@contextlib.contextmanager
def handling(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


@pytest.mark.parametrize("handler", [signal.SIG_IGN, reap], ids=["ignored", "reaped"])
def test_a_death_is_seen_whatever_becomes_of_sigchld(mp, handler):
    with handling(signal.SIGCHLD, handler), mp.Pool(1) as pool:
        with pytest.raises(WorkerDiedError) as raised:
            pool.apply_async(os._exit, [3]).get(PATIENCE)
        assert raised.value.exitcode is None or (handler, raised.value.exitcode) == (reap, 3)
        assert pool.apply_async(abs, [-1]).get(PATIENCE) == 1
    assert mp.active_children() == []


def test_a_worker_that_closes_its_sentinel_is_looked_at_less_and_less(monkeypatch):
    slot, waits = slots.Slot(0), []
    slot.worker, slot.closed_at = object(), 100
    monkeypatch.setattr(supervisor.connection, "wait", lambda _, time: waits.append(time) or [])
    for now in 100.25, 100.5, 200:
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        supervisor._Bell().wait([slot], 1)
    assert waits == [0.25, 0.5, 1]


def start_and_hang(started):
    started.set()
    hang()


@pytest.mark.parametrize("handler", [signal.SIG_IGN, lambda *_: None], ids=["ignored", "handled"])
def test_terminate_ends_a_worker_that_outlives_sigterm(mp, monkeypatch, handler):
    monkeypatch.setattr(supervisor, "_SECONDS_TO_OBEY", 0.05)
    started = mp.Event()
    with handling(signal.SIGTERM, handler), mp.Pool(1) as pool:
        pool.apply_async(start_and_hang, [started])
        assert started.wait(PATIENCE)
    assert pool._pool[0].exitcode == -signal.SIGKILL


def test_a_handler_that_cleans_up_gets_to_run(mp, monkeypatch):
    monkeypatch.setattr(supervisor, "_SECONDS_TO_OBEY", PATIENCE)
    started = mp.Event()
    with handling(signal.SIGTERM, lambda *_: os._exit(9)), mp.Pool(1) as pool:
        pool.apply_async(start_and_hang, [started])
        assert started.wait(PATIENCE)
    assert pool._pool[0].exitcode == 9


@pytest.mark.parametrize("later_tasks", [0, 1, 3])
def test_a_lost_task_is_found_though_each_look_comes_in_the_middle_of_a_put(later_tasks):
    lines = Lines(1)
    sender = Sender(lines)
    collector, searches = Collector(lines, Jobs(lambda: None), sender), []

    def put_and_look(message):
        lines.tasks.put(message)
        if not searches:  # A worker dies as it takes the first.
            lines.hands[0] = -1
            lines.tasks.get()
            searches.append(collector.vacate(0, WorkerDiedError))
        next(searches[0], None)

    sender._put = put_and_look
    for index in range(1 + later_tasks):
        sender._send(0, index, None, True)
    assert len(list(itertools.islice(searches[0], 2))) < 2
    while not lines.answers.empty():
        collector._collect()
    assert [index for _, index in sender.open.values()] == list(range(1, 1 + later_tasks))
