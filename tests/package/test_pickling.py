"""Anonymous objects: reaching other processes, and leaving nothing behind."""

import concurrent.futures
import mmap
import multiprocessing
import os
import pickle
import resource

import pytest

import armsync
import catalog
from armsync._shm import arena
from catalog import ENTRIES
from garbage import collect_garbage
from support import (
    PATIENCE,
    ROOT,
    Flag,
    hang,
    mapped_segments,
    open_descriptors,
    python,
    run_child,
    scale,
)

every_method = pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])


class Labelled(armsync.Mutex):
    def __init__(self, label):
        super().__init__(on_owner_died=print)
        self.label = label


def footprint():
    collect_garbage()
    for _ in range(20):  # Each lets go of some of what was kept for a pickle.
        armsync.Event().close()
    return open_descriptors(), sum(mapped_segments().values())


@every_method
def test_every_class_can_be_a_process_argument(method):
    objects = [entry.make() for entry in ENTRIES.values()]
    run_child(multiprocessing.get_context(method), catalog.change_all, objects)
    assert [
        type(thing).__name__ for thing in objects if ENTRIES[type(thing).__name__].changed(thing)
    ] == list(ENTRIES)


@every_method
def test_pool_and_executor_tasks_take_and_return_them(method):
    context, mutex, counter = (
        multiprocessing.get_context(method),
        armsync.Mutex(),
        armsync.AtomicInt(),
    )
    with context.Pool(2) as pool:
        pool.starmap(catalog.add_one, [(mutex, counter)] * 50, chunksize=1)
        assert pool.apply(catalog.make_counter, (7,)).load() == 7
    with concurrent.futures.ProcessPoolExecutor(2, context) as executor:
        list(executor.map(catalog.add_one, [mutex] * 50, [counter] * 50))
    assert counter.load() == 100


def test_the_sender_may_drop_its_reference_at_once(crew):
    channel, sent = armsync.Queue(), Flag()

    def receive():
        sent.wait()
        small, large = channel.get()
        return small.load(), large.get()

    receiver = crew.process(receive)
    large = armsync.Queue()
    large.put("inside")
    channel.put((armsync.AtomicInt(5, bits=8), large))
    del large
    footprint()
    assert armsync.AtomicInt(6, bits=8).load() == 6  # Must not get the slot that is on its way.
    sent.set()
    assert receiver.result() == (5, "inside")


def test_many_tasks_leave_no_descriptors_or_memory():
    with multiprocessing.get_context("fork").Pool(1) as pool:

        def run(tasks):
            for _ in range(tasks):
                pool.apply(
                    catalog.change_all, ([armsync.Mutex(), armsync.Semaphore(2), armsync.Queue()],)
                )
            return footprint(), pool.apply(open_descriptors)

        (descriptors, kib), in_worker = run(10)
        (descriptors_after, kib_after), in_worker_after = run(scale(2500, 100))
    assert descriptors_after <= descriptors + 1 and kib_after <= kib + 256
    assert in_worker_after <= in_worker + 2


@pytest.mark.parametrize("make", [armsync.Mutex, lambda: armsync.SpscQueue(buffer_size=1024)])
def test_ten_thousand_fit_under_256_descriptors_and_are_freed(make, crew):
    def run():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
        before = footprint()
        objects = [make() for _ in range(10_000)]
        catalog.change_all(objects)
        assert footprint()[1] >= before[1] + 1000
        del objects
        return before, footprint()

    before, after = crew.process(run).result()
    assert after == before


def test_a_survivor_here_and_there_pins_little(crew):
    def run():
        survivors = [
            [armsync.AtomicInt(1) for _ in range(500)].pop() for _ in range(scale(100, 20))
        ]
        assert all(armsync.AtomicInt(0, bits=8).load() == 0 for _ in survivors)
        return len({id(survivor._place.segment) for survivor in survivors})

    assert crew.process(run).result() == 1


def test_a_slot_that_a_child_has_is_not_reused(crew):
    anchor, atomic, go = armsync.AtomicInt(), armsync.AtomicInt(1), Flag()
    child = crew.process(
        lambda atomic=atomic: (go.wait(), atomic.exchange(2), armsync.AtomicInt(3))[1]
    )
    del atomic
    mine = [armsync.AtomicInt(9) for _ in range(3)]
    go.set()
    assert child.result() == 1 and [a.load() for a in (anchor, *mine)] == [0, 9, 9, 9]


def test_a_killed_process_leaves_no_file(crew):
    def listing():
        return {
            entry for entry in os.listdir("/dev/shm") if not entry.startswith(("armsync-", "sem."))
        }

    before = listing()
    crew.holding(lambda: pickle.dumps([entry.make() for entry in ENTRIES.values()])).kill()
    assert listing() == before


def test_an_object_is_found_through_any_process_that_still_has_it(crew):
    keeper = armsync.AtomicInt()

    def send():
        atomic = armsync.AtomicArray(100_000)
        atomic[0] = 5
        keeper.store(crew.holding(lambda: None).pid)
        return pickle.dumps(atomic)

    reader, writer = multiprocessing.Pipe(duplex=False)
    crew.holding(lambda: writer.send_bytes(send())).kill()
    try:
        assert pickle.loads(reader.recv_bytes())[0] == 5
    finally:
        os.kill(keeper.load(), 9)


def test_an_object_that_nobody_has_is_a_clear_error(crew):
    data = crew.process(lambda: pickle.dumps(armsync.Mutex())).result()
    with (
        pytest.raises(FileNotFoundError, match=r"sender has ended.*give it a name"),
        pytest.warns(RuntimeWarning, match=r"Mutex could not be loaded.*sender has ended"),
    ):
        pickle.loads(data)


def test_a_pickle_may_be_loaded_often_and_keeps_a_subclass_whole():
    mutex = Labelled("printer")
    data = pickle.dumps(mutex)
    first, second = pickle.loads(data), pickle.loads(data)
    with first:
        assert second.locked() and mutex.locked()
    assert (type(second), second.label, second._on_owner_died) == (Labelled, "printer", print)


def test_an_object_in_a_buffer_cannot_be_pickled():
    with pytest.raises(TypeError, match="from_buffer"):
        pickle.dumps(armsync.Mutex.from_buffer(mmap.mmap(-1, 4)))


def test_a_private_mutex_dropped_while_locked_is_not_kept(crew):
    anchor = armsync.Mutex()
    crew.holding(lambda: None)  # Another process has the arena.
    offsets = set()
    for _ in range(50):
        mutex = armsync.Mutex()
        assert mutex.acquire(False) and not anchor.locked()
        offsets.add(mutex._place.offset)
    assert len(offsets) <= 3


@pytest.mark.parametrize("other", ["a neighbour", "the same object"])
def test_loading_one_pickle_twice_takes_nothing_from_another(other, crew):
    channel = armsync.Queue(buffer_size=4096)

    def send():
        first = armsync.AtomicInt(1)
        second = armsync.AtomicInt(1) if other == "a neighbour" else first
        channel.put([pickle.dumps(first), pickle.dumps(second)])
        del first, second
        loaded.wait()
        footprint()
        swept.set()
        hang()

    loaded, swept = Flag(), Flag()
    crew.process(send)
    twice, once = channel.get(timeout=PATIENCE)
    for _ in range(2):
        crew.process(lambda: pickle.loads(twice).load()).result()
    loaded.set(), swept.wait()
    assert pickle.loads(once).load() == 1


def test_a_burst_of_pickles_is_let_go_once_loaded(crew):
    def run():
        before = footprint()
        event = armsync.Event()
        pickles = [pickle.dumps(event) for _ in range(scale(3000, 300))]
        del event
        assert footprint() != before
        while pickles:
            pickle.loads(pickles.pop())
        arena._kept.clear()
        return before, footprint()

    def with_its_fd_server():
        pickle.loads(pickle.dumps(armsync.Event()))
        arena._kept.clear()
        return run()

    before, after = crew.process(with_its_fd_server).result()
    assert after == before


def test_more_pickles_than_acks_still_keep_the_object(name):
    atomic = armsync.AtomicInt(5, name=name)
    atomic.unlink()
    pickles = [pickle.dumps(atomic) for _ in range(40)]  # A named file has 22 words for them.
    del atomic
    assert [(footprint(), pickle.loads(data).load())[1] for data in pickles] == [5] * 40


def test_a_failed_load_is_not_silent_in_a_pool(crew):
    data = crew.process(lambda: pickle.dumps(armsync.Mutex())).result()
    script = f"""
import multiprocessing, pickle
class Lost:
    def __reduce__(self):
        return pickle.loads, ({data!r},)
context = multiprocessing.get_context("fork")
with context.Pool(1) as pool:
    (worker,) = pool._pool
    pool.apply_async(print, (Lost(),))
    multiprocessing.connection.wait([worker.sentinel])
"""
    for options in ([], ["-W", "error::RuntimeWarning"]):
        assert "Mutex could not be loaded" in python(*options, "-c", script).stderr


CHILDREN = """
import os, pickle, sys, armsync, armsync.multiprocessing as mp, catalog

class Wrapped:
    def __init__(self, thing):
        self.thing = thing
    def __reduce__(self):
        return bytes, (pickle.dumps(self.thing),)

def child(objects, pickled):
    catalog.change_all([*objects, pickle.loads(pickled)])
    paths = {fd: f"/proc/self/fd/{fd}" for fd in map(int, os.listdir("/proc/self/fd"))}
    ours = [fd for fd, path in paths.items() if "memfd:armsync" in os.path.realpath(path)]
    sys.exit(any(map(os.get_inheritable, ours)))

if __name__ == "__main__":
    threads, context = len(os.listdir("/proc/self/task")), mp.get_context(sys.argv[1])
    objects = [each.make() for each in catalog.ENTRIES.values()]
    objects += [armsync.Latest() for _ in range(int(sys.argv[2]))]
    late = armsync.Event()
    process = context.Process(target=child, args=(objects, Wrapped(late)))
    process.start(), process.join()
    changed = all(catalog.ENTRIES[type(each).__name__].changed(each) for each in [*objects, late])
    print(process.exitcode, changed, len(os.listdir("/proc/self/task")) - threads)
"""


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
@pytest.mark.parametrize(("segments", "threads"), [(0, 0), (300, 1)])
def test_a_child_s_arguments_need_no_thread_unless_there_are_many(
    method, segments, threads, tmp_path
):
    (tmp_path / "program.py").write_text(f"import sys; sys.path.append('{ROOT}/tests'){CHILDREN}")
    assert python("program.py", method, segments, cwd=tmp_path).stdout == f"0 True {threads}\n"
