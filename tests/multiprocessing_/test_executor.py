"""Our ProcessPoolExecutor, and the standard one when it is given one of our contexts."""

import concurrent.futures
import errno
import inspect
import operator
import pickle
import signal
import threading

import numpy as np
import pytest

import armsync.multiprocessing
from garbage import collect_garbage
from support import (
    PATIENCE,
    datagram_sockets,
    open_descriptors,
    python,
    scale,
    send_junk,
    use_up_descriptors,
)

pytestmark = pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")


@pytest.fixture(params=[concurrent.futures, armsync.multiprocessing], ids=["theirs", "ours"])
def executor_class(request):
    return request.param.ProcessPoolExecutor


class Unloadable:
    def __reduce__(self):
        return operator.truediv, (1, 0)


@pytest.mark.python_alone
@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_tasks_reach_a_worker(executor_class, method):
    with executor_class(2, armsync.multiprocessing.get_context(method)) as executor:
        assert list(executor.map(abs, range(-300, 0))) == [*range(300, 0, -1)]


def test_the_module_itself_will_do_as_a_context(executor_class):
    with executor_class(1, armsync.multiprocessing) as executor:
        assert executor.submit(abs, -1).result() == 1


def test_junk_from_a_stranger_does_not_pass_for_a_result(executor_class, mp):
    before = datagram_sockets()
    with executor_class(1, mp) as executor:
        assert executor.submit(abs, -1).result() == 1
        (address,) = datagram_sockets().keys() - before.keys()
        send_junk(address)
        assert executor.submit(abs, -2).result(PATIENCE) == 2


def test_frames_go_there_and_back(executor_class, mp):
    frames = [np.full((1080, 1920, 3), shade, np.uint8) for shade in range(scale(8, 3))]
    with executor_class(2, mp) as executor:
        changed = list(executor.map(operator.iadd, frames, [1] * len(frames)))
        assert executor.submit(len, bytes(20 << 20)).result() == 20 << 20
    assert all((after - before == 1).all() for before, after in zip(frames, changed, strict=True))


def test_what_cannot_be_pickled_fails_its_own_future(executor_class, either):
    with executor_class(1, either) as executor:
        failed = [executor.submit(id, threading.Lock()) for _ in range(20)]
        failed.append(executor.submit(threading.Lock))
        sound = executor.submit(abs, -1)
        for error in (future.exception(PATIENCE) for future in failed):
            assert isinstance(error, TypeError) and "Traceback" in str(error.__cause__)
        assert sound.result() == 1


@pytest.mark.parametrize("task", [(signal.raise_signal, signal.SIGKILL), (id, Unloadable())])
def test_a_worker_s_end_breaks_it_as_usual(executor_class, either, task):
    with executor_class(2, either) as executor:
        error = executor.submit(*task).exception(PATIENCE)
    assert isinstance(error, concurrent.futures.BrokenExecutor)


def test_a_worker_with_no_descriptor_left_goes_on(executor_class, either):
    with executor_class(1, either, use_up_descriptors) as executor:
        assert executor.submit(open, __file__).exception(PATIENCE).errno == errno.EMFILE
        assert [*executor.map(len, [b"", bytes(1 << 20)])] == [0, 1 << 20]


def wait_for(gate):
    return gate.wait(PATIENCE)


def test_tasks_beyond_the_few_that_it_sends_ahead_can_be_cancelled(executor_class, mp):
    gate = mp.Event()
    with executor_class(1, mp) as executor:
        futures = [executor.submit(wait_for, gate) for _ in range(10)]
        is_cancelled = [future.cancel() for future in reversed(futures)]
        gate.set()
    assert is_cancelled[:7] == [True] * 7
    assert all(future.cancelled() or future.result() for future in futures)


def test_it_leaves_no_descriptor(executor_class, mp):
    def use():
        with executor_class(2, mp) as executor:
            executor.submit(abs, 1).result()
        collect_garbage()
        return open_descriptors()

    assert use() >= use() >= use()


def test_ours_is_a_subclass_with_the_same_arguments():
    ours, theirs = (
        armsync.multiprocessing.ProcessPoolExecutor,
        concurrent.futures.ProcessPoolExecutor,
    )
    assert ours.__bases__ == (theirs,) and pickle.loads(pickle.dumps(ours)) is ours
    described = [
        [
            (each.name, each.kind, each.default)
            for each in inspect.signature(cls).parameters.values()
        ]
        for cls in (ours, theirs)
    ]
    assert described[0] == described[1]


def test_ours_sends_both_ways_through_armsync_with_any_context(either):
    """A standard queue would need a feeder thread, and would make the array read-only."""
    frame = np.zeros(10)
    frame.flags.writeable = False
    with armsync.multiprocessing.ProcessPoolExecutor(1, either) as executor:
        assert executor.submit(operator.iadd, frame, 1).result().sum() == 10
        assert "QueueFeederThread" not in {thread.name for thread in threading.enumerate()}
        assert type(executor._result_queue) is armsync.multiprocessing.queues.SimpleQueue


@pytest.mark.python_alone
def test_ours_replaces_its_workers_and_finishes_its_tasks_at_exit():
    code = """
import os, armsync.multiprocessing as mp
executor = mp.ProcessPoolExecutor(1, max_tasks_per_child=1)
assert executor.submit(os.getpid).result() != executor.submit(os.getpid).result()
mp.ProcessPoolExecutor(1).submit(print, "done")
"""
    assert python("-c", code).stdout == "done\n"
