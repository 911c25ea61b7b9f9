"""Races between threads. test_threads.py runs this on a free-threaded Python."""

import json
import mmap
import queue
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import atomicshm
import cereggii

import armsync

ROUNDS = 9
Work = Callable[[], object]


def timed(*works: Work) -> float:
    """Each runs in a thread. From when the first starts until the last ends."""
    start, spans = threading.Barrier(len(works)), []

    def run(work: Work) -> None:
        start.wait()
        began = time.perf_counter()
        work()
        spans.append((began, time.perf_counter()))

    threads = [threading.Thread(target=run, args=(work,)) for work in works]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(spans) == len(works)
    return max(end for _, end in spans) - min(began for began, _ in spans)


def loop(code: str, it: Any, count: int) -> Work:
    """Compiled afresh, so that threads share nothing but `it`."""
    names: dict[str, Any] = {}
    exec(f"def work(it):\n    for _ in range({count}):\n        {code}", names)
    return lambda: names["work"](it)


def apart(code: str, make: Callable[[], Any], threads: int, count: int) -> Callable[[], float]:
    def run() -> float:
        return timed(*(loop(code, make(), count) for _ in range(threads))) / (threads * count)

    return run


def sharing(code: str, make: Callable[[], Any], count: int = 300_000) -> Callable[[], float]:
    def run() -> float:
        it = make()
        return timed(loop(code, it, count), loop(code, it, count)) / (2 * count)

    return run


def streaming(item: str, make: Callable[[int], Any], count: int = 100_000) -> Callable[[], float]:
    def run() -> float:
        it = make(1000)
        return timed(loop(f"it.put({item})", it, count), loop("it.get()", it, count)) / count

    return run


class Locked:
    def __init__(self) -> None:
        self.lock, self.count = threading.Lock(), 0


def races() -> dict[str, dict[str, Callable[[], float]]]:
    separate = {
        "a Mutex": ("with it: pass", armsync.Mutex, 500_000),
        "an AtomicInt": ("it.fetch_add(1)", armsync.AtomicInt, 1_000_000),
        "a Queue": ("it.put((1, 2.5, 'x')); it.get()", armsync.Queue, 200_000),
    }
    all_races = {
        f"Threads with {name} each": {
            "two threads": apart(code, make, 2, count),
            "one thread": apart(code, make, 1, count),
        }
        for name, (code, make, count) in separate.items()
    }
    for name, item in {"64 B": repr(bytes(64)), "a tuple of three": "(1, 2.5, 'x')"}.items():
        all_races[f"{name}, from one thread to another"] = {
            "Queue": streaming(item, armsync.Queue),
            "queue.Queue": streaming(item, queue.Queue),
        }
    locks = {"Mutex": armsync.Mutex, "threading.Lock": threading.Lock}
    for name, code in {
        "`with lock`": "with it: pass",
        "acquire and release": "it.acquire(); it.release()",
    }.items():
        all_races[f"{name}, 2 threads contending"] = {
            each: sharing(code, make) for each, make in locks.items()
        }
    all_races["`fetch_add(1)`, 2 threads contending"] = {
        "AtomicInt": sharing("it.fetch_add(1)", armsync.AtomicInt),
        "atomicshm": sharing(
            "it.fetch_add(1)", lambda: atomicshm.AtomicView(mmap.mmap(-1, 8)).cell_u64(0)
        ),
        "cereggii": sharing("it.get_and_increment()", cereggii.AtomicInt64),
        "threading.Lock": sharing("with it.lock: it.count += 1", Locked),
    }
    return all_races


if __name__ == "__main__":
    results = {}
    for work, contenders in races().items():
        rounds = [[each() for each in contenders.values()] for _ in range(ROUNDS)]
        results[work] = dict(zip(contenders, zip(*rounds, strict=True), strict=True))
    assert not sys._is_gil_enabled()
    json.dump(results, sys.stdout)
