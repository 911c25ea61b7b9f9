"""Other libraries, and whole programs, with nothing changed but the import."""

import logging.handlers
import os
import signal
import subprocess
import sys
from importlib.util import find_spec

import pytest

from support import PATIENCE, python

pytestmark = pytest.mark.python_alone

METHODS = ["fork", "spawn", "forkserver"]
# A child of a parent with threads is the very thing that these programs make.
QUIETLY = "-Wignore:This process:DeprecationWarning"


def run_program(folder, source, *arguments, timeout=PATIENCE):
    (folder / "program.py").write_text(source)
    done = python(QUIETLY, "program.py", *arguments, cwd=folder, timeout=timeout)
    assert done.stderr == ""
    return done.stdout


EVERYTHING = """
import concurrent.futures, ctypes, gc, os, sys
import armsync.multiprocessing as mp

class Point(ctypes.Structure):
    _fields_ = [("x", ctypes.c_double), ("y", ctypes.c_double)]

def work(lock, rlock, permits, bounded, event, condition, barrier, jobs, simple, queue, *values):
    count, point, array, raw, raws, pipe = values
    with lock, rlock, permits, bounded, condition, count.get_lock():
        count.value += 1
    barrier.wait()
    event.wait()
    point.x, array[1], raw.value, raws[1] = 1.5, 2, 3, 4
    queue.put(jobs.get() + simple.get())
    jobs.task_done()
    pipe.send("done")

def keep(value):
    global total
    total = value

def add(number):
    with total.get_lock():
        total.value += number
    return os.getpid()

def die(_):
    os._exit(7)

if __name__ == "__main__":
    mp.set_start_method(sys.argv[1])
    here, there = mp.Pipe()
    shared = (
        mp.Lock(), mp.RLock(), mp.Semaphore(), mp.BoundedSemaphore(), event := mp.Event(),
        mp.Condition(), barrier := mp.Barrier(2), jobs := mp.JoinableQueue(),
        simple := mp.SimpleQueue(), queue := mp.Queue(), count := mp.Value("i"),
        point := mp.Value(Point), array := mp.Array("i", 2), raw := mp.RawValue("i"),
        raws := mp.RawArray("d", 2), there,
    )
    child = mp.Process(target=work, args=shared)
    child.start()
    barrier.wait()
    event.set(), jobs.put(20), simple.put(22), jobs.join(), child.join()
    print(queue.get(), here.recv(), count.value, point.x, array[:], raw.value, raws[:])

    with mp.Pool(1, keep, [count]) as pool:
        assert os.getpid() not in pool.map(add, range(10))
        try:
            pool.map(die, [0])
        except mp.pool.WorkerDiedError as error:
            print(count.value, error.exitcode, pool.apply(abs, [-1]))

    context = mp.get_context()
    with concurrent.futures.ProcessPoolExecutor(1, context, keep, [count]) as executor:
        executor.submit(add, 4).result()
    print(count.value)

    # Workers that are ended before they have loaded their arguments.
    gc.collect(), mp.Lock()
    before = len(os.listdir("/proc/self/fd"))
    mp.Pool(2).terminate()
    gc.collect(), mp.Lock()
    print(len(os.listdir("/proc/self/fd")) <= before)
"""


@pytest.mark.parametrize("method", METHODS)
def test_a_program_that_uses_everything(tmp_path, method):
    assert run_program(tmp_path, EVERYTHING, method).splitlines() == [
        "42 done 1 1.5 [0, 2] 3 [0.0, 4.0]",
        "46 7 1",
        "50",
        "True",
    ]


def test_logging_through_a_queue(mp, crew):
    queue, kept = mp.Queue(-1), logging.handlers.BufferingHandler(1000)

    def log(name):
        logger = logging.Logger(name)
        logger.addHandler(logging.handlers.QueueHandler(queue))
        for number in range(100):
            logger.warning("%s %d", name, number)

    children = [crew.process(log, name) for name in "ab"]
    listener = logging.handlers.QueueListener(queue, kept)
    listener.start()
    assert [child.result() for child in children] == [None, None]
    listener.stop()
    for name in "ab":
        messages = [record.getMessage() for record in kept.buffer if record.name == name]
        assert messages == [f"{name} {number}" for number in range(100)]


PROGRESS = """
import sys
from tqdm import tqdm
import armsync.multiprocessing as mp

def work(position):
    assert type(tqdm.get_lock()) is mp.synchronize.RLock
    bar = tqdm(range(50), desc=f"bar {position}", position=position, file=sys.stdout, mininterval=0)
    return sum(bar)

if __name__ == "__main__":
    tqdm.set_lock(mp.RLock())
    with mp.Pool(2, initializer=tqdm.set_lock, initargs=(tqdm.get_lock(),)) as pool:
        assert pool.map(work, range(2)) == [1225, 1225]
"""


@pytest.mark.skipif(not find_spec("tqdm"), reason="needs tqdm")
def test_tqdm_s_lock(tmp_path):
    output = run_program(tmp_path, PROGRESS)
    assert "bar 0: 100%" in output and "bar 1: 100%" in output


LOADER = """
import sys
import torch
import armsync.multiprocessing as mp

class Images(torch.utils.data.Dataset):
    def __len__(self):
        return 32 * 12

    def __getitem__(self, index):
        return torch.full((3, 224, 224), float(index)), index

def as_arrays(samples):
    return [each.numpy() for each in torch.utils.data.default_collate(samples)]

if __name__ == "__main__":
    context = mp.get_context(sys.argv[1])
    # Tensors travel as descriptors, and arrays through the queue itself.
    for collate in None, as_arrays:
        loader = torch.utils.data.DataLoader(
            Images(), 32, num_workers=2, multiprocessing_context=context, collate_fn=collate,
            persistent_workers=True,
        )
        assert isinstance(iter(loader)._worker_result_queue, mp.queues.Queue)
        for epoch in range(2):
            seen = []
            for images, labels in loader:
                assert (images.reshape(32, -1).T == labels).all()
                seen += labels.tolist()
            assert seen == list(range(32 * 12))
        print(images.nbytes)
"""


@pytest.mark.skipif(not find_spec("torch"), reason="needs PyTorch")
@pytest.mark.timeout(600)
@pytest.mark.parametrize("method", METHODS)
def test_a_data_loader_with_batches_of_19_mb(tmp_path, method):
    assert run_program(tmp_path, LOADER, method, timeout=None).split() == ["19267584"] * 2


INTERRUPTED = """
import signal, time
import armsync.multiprocessing as mp

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits SIG_IGN.

def work(barrier):
    barrier.wait()
    time.sleep(600)

if __name__ == "__main__":
    barrier = mp.Barrier(3)
    try:
        with mp.get_context("fork").Pool(2) as pool:
            result = pool.map_async(work, [barrier] * 2, 1)
            barrier.wait()
            print("busy", flush=True)
            result.get()
    except KeyboardInterrupt:
        print("interrupted", mp.active_children())
"""


def test_ctrl_c_ends_a_busy_pool():
    with subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    ) as program:
        try:
            assert program.stdout.readline() == "busy\n"
            os.killpg(program.pid, signal.SIGINT)
            assert program.communicate(timeout=PATIENCE)[0] == "interrupted []\n"
        finally:
            if program.poll() is None:
                os.killpg(program.pid, signal.SIGKILL)
