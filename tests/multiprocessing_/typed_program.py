"""A user's program. In `make lint`, `mypy --strict` must accept all but the marked mistakes."""

from __future__ import annotations

import concurrent.futures
import ctypes
import multiprocessing
import multiprocessing.pool
import multiprocessing.synchronize
from multiprocessing.context import BaseContext
from multiprocessing.sharedctypes import Synchronized, SynchronizedArray
from typing import assert_type

import armsync.multiprocessing as mp
from armsync.multiprocessing import Pool, Queue
from armsync.multiprocessing.connection import Connection, wait
from armsync.multiprocessing.shared_memory import SharedMemory


def capture(
    stop: multiprocessing.synchronize.Event,
    lock: multiprocessing.synchronize.Lock,
    frames: multiprocessing.Queue[bytes],
    exposure: Synchronized[float],
    gains: SynchronizedArray[int],
) -> None:
    with lock, exposure.get_lock():
        exposure.value += gains[0]
    frames.put(b"frame", timeout=1)
    stop.set()


def show(stop: mp.synchronize.Event, frames: mp.Queue[bytes], pipe: Connection[int, int]) -> None:
    assert_type(frames.get(), bytes)
    assert stop.wait(timeout=1)
    pipe.send(5)


def squares(pool: multiprocessing.pool.Pool) -> list[int]:
    try:
        return pool.map(square, range(3))
    except (mp.pool.WorkerDiedError, mp.pool.LoadError, mp.TimeoutError):
        return []


def square(number: int) -> int:
    return number**2


def mistakes(frames: Queue[bytes], memory: SharedMemory) -> None:
    frames.put("text")  # type: ignore[arg-type]
    mp.Lock().acquire(blocking=False)  # type: ignore[call-arg]
    mp.Value(ctypes.c_double).value = "text"  # type: ignore[assignment]
    memory.nothing()  # type: ignore[attr-defined]


if __name__ == "__main__":
    context: BaseContext = mp.get_context("fork")
    frames: multiprocessing.Queue[bytes] = Queue(maxsize=2)
    stop, (here, there) = mp.Event(), mp.Pipe()
    capture(stop, context.Lock(), frames, mp.Value("d", 0.5), mp.Array(ctypes.c_int, [1]))
    show(stop, frames, there)
    with Pool(1) as pool:
        print(squares(pool), wait([here]) == [here])
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as executor:
        print(executor.submit(square, 3).result())
