"""Uses most of armsync once, and prints "done". Tests run it in processes that they have set up."""

import asyncio
import os
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor

import armsync
import armsync.multiprocessing as mp
import catalog


def classes(**where):
    for entry in catalog.ENTRIES.values():
        pickled = pickle.dumps(thing := entry.make(**where))
        if (child := os.fork()) == 0:
            entry.change(pickle.loads(pickled))
            os._exit(0)
        os.waitpid(child, 0)
        assert entry.changed(thing)
        if where:
            thing.unlink()


def a_death():
    lock, q = armsync.Mutex(on_owner_died=id), armsync.Queue()
    if (child := os.fork()) == 0:
        lock.acquire(), q.put((bytes(5 << 20), armsync.Event()))
        signal.pause()
    assert len(q.get()[0]) == 5 << 20 and not lock.acquire(timeout=0.03)
    os.kill(child, signal.SIGKILL), os.waitpid(child, 0)
    assert lock.acquire()


def waits():
    assert armsync.wait([armsync.Queue(), mp.Event()], 0.001) == []
    assert not armsync.AtomicInt().wait(0, 0.001)


def pools(method):
    context = mp.get_context(method)
    pool = context.Pool(1)
    assert pool.apply(catalog.make_counter, [7]).load() == 7
    pool.close(), pool.join()
    with ProcessPoolExecutor(1, context) as executor:
        assert executor.submit(abs, -1).result() == 1


def main(name):
    a_death()
    pools("spawn"), pools("fork")
    classes(), classes(name=name), waits()
    assert not asyncio.run(armsync.Event().wait_async(0.001))
    print("done")
