"""The standard ProcessPoolExecutor, given one of our contexts."""

import concurrent.futures
import errno
import operator
import signal
import threading
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import armsync.multiprocessing
from garbage import collect_garbage
from support import (
    PATIENCE,
    datagram_sockets,
    open_descriptors,
    scale,
    send_junk,
    use_up_descriptors,
)

pytestmark = pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")


class Unloadable:
    def __reduce__(self):
        return operator.truediv, (1, 0)


@pytest.mark.python_alone
@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_tasks_reach_a_worker(method):
    with ProcessPoolExecutor(2, armsync.multiprocessing.get_context(method)) as executor:
        assert list(executor.map(abs, range(-300, 0))) == [*range(300, 0, -1)]


def test_the_module_itself_will_do_as_a_context():
    with ProcessPoolExecutor(1, armsync.multiprocessing) as executor:
        assert executor.submit(abs, -1).result() == 1


def test_junk_from_a_stranger_does_not_pass_for_a_result(mp):
    before = datagram_sockets()
    with ProcessPoolExecutor(1, mp) as executor:
        assert executor.submit(abs, -1).result() == 1
        (address,) = datagram_sockets().keys() - before.keys()
        send_junk(address)
        assert executor.submit(abs, -2).result(PATIENCE) == 2


def test_frames_go_there_and_back(mp):
    frames = [np.full((1080, 1920, 3), shade, np.uint8) for shade in range(scale(8, 3))]
    with ProcessPoolExecutor(2, mp) as executor:
        changed = list(executor.map(operator.iadd, frames, [1] * len(frames)))
        assert executor.submit(len, bytes(20 << 20)).result() == 20 << 20
    assert all((after - before == 1).all() for before, after in zip(frames, changed, strict=True))


def test_what_cannot_be_pickled_fails_its_own_future(either):
    with ProcessPoolExecutor(1, either) as executor:
        failed = [executor.submit(id, threading.Lock()) for _ in range(20)]
        failed.append(executor.submit(threading.Lock))
        sound = executor.submit(abs, -1)
        for error in (future.exception(PATIENCE) for future in failed):
            assert isinstance(error, TypeError) and "Traceback" in str(error.__cause__)
        assert sound.result() == 1


@pytest.mark.parametrize("task", [(signal.raise_signal, signal.SIGKILL), (id, Unloadable())])
def test_a_worker_s_end_breaks_it_as_usual(either, task):
    with ProcessPoolExecutor(2, either) as executor:
        error = executor.submit(*task).exception(PATIENCE)
    assert isinstance(error, concurrent.futures.BrokenExecutor)


def test_a_worker_with_no_descriptor_left_goes_on(either):
    with ProcessPoolExecutor(1, either, use_up_descriptors) as executor:
        assert executor.submit(open, __file__).exception(PATIENCE).errno == errno.EMFILE
        assert [*executor.map(len, [b"", bytes(1 << 20)])] == [0, 1 << 20]


def wait_for(gate):
    return gate.wait(PATIENCE)


def test_tasks_beyond_the_few_that_it_sends_ahead_can_be_cancelled(mp):
    gate = mp.Event()
    with ProcessPoolExecutor(1, mp) as executor:
        futures = [executor.submit(wait_for, gate) for _ in range(10)]
        is_cancelled = [future.cancel() for future in reversed(futures)]
        gate.set()
    assert is_cancelled[:7] == [True] * 7
    assert all(future.cancelled() or future.result() for future in futures)


def test_it_leaves_no_descriptor(mp):
    def use():
        with ProcessPoolExecutor(2, mp) as executor:
            executor.submit(abs, 1).result()
        collect_garbage()
        return open_descriptors()

    assert use() >= use() >= use()
