"""Timing statements, and work in several processes."""

import mmap
import multiprocessing
import time
import timeit
from collections.abc import Callable
from typing import Any

SECONDS_PER_RUN = 0.1
fork = multiprocessing.get_context("fork")


def statement(code: str, it: Any = None, **others: Any) -> Callable[[], float]:
    """A contender that runs `code` with the other arguments as locals. The loop is included."""
    values = {"it": it, **others}
    set_up = "; ".join(f"{name} = values[{name!r}]" for name in values)
    timer = timeit.Timer(code, set_up, globals={"values": values})
    number = max(100, int(0.01 / (timer.timeit(200) / 200)))
    return lambda: min(timer.repeat(5, number)) / number


def together(*workers: Callable[[Callable[[], object]], Any]) -> list[Any]:
    """Runs each in a process. A worker gets a function that waits until all have called it."""
    barrier, pipes = fork.Barrier(len(workers)), [fork.Pipe(duplex=False) for _ in workers]

    def run(worker: Callable[[Callable[[], object]], Any], pipe: Any) -> None:
        pipe.send(worker(barrier.wait))
        barrier.wait()  # Nobody's end of a channel closes while another is using it.

    processes = [
        fork.Process(target=run, args=(worker, pipe), daemon=True)
        for worker, (_, pipe) in zip(workers, pipes, strict=True)
    ]
    try:
        for process in processes:
            process.start()
        assert all(pipe.poll(120) for pipe, _ in pipes), "a worker failed"
        results = [pipe.recv() for pipe, _ in pipes]
        for process in processes:
            process.join(10)
        return results
    finally:
        for process in processes:
            process.kill()


def calibrated(run: Callable[[int], float], least: int) -> Callable[[], float]:
    """A contender from `run(count)`, with a count that takes about SECONDS_PER_RUN."""
    count = least
    for _ in range(2):
        count = max(least, min(100 * count, int(SECONDS_PER_RUN / run(count))))
    return lambda: run(count)


def contended(
    cycle: Callable[[Any, memoryview], None],
    make: Callable[[], Any],
    shares: list[float] | None = None,
    counts: bool = True,
) -> Callable[[], float]:
    """Four processes repeat `cycle`, which does 100 operations and counts them in shared memory."""

    def run() -> float:
        thing, counter = make(), memoryview(mmap.mmap(-1, 8)).cast("Q")

        def worker(ready: Callable[[], object]) -> tuple[int, float, float]:
            ready()
            done, started = 0, time.monotonic()
            while time.monotonic() < started + SECONDS_PER_RUN:
                cycle(thing, counter)
                done += 100
            return done, started, time.monotonic()

        done, starts, ends = zip(*together(*[worker] * 4), strict=True)
        assert not counts or counter[0] == sum(done)
        if shares is not None:
            shares.append(min(done) / sum(done))
        return float((max(ends) - min(starts)) / sum(done))

    return run


def count_under(lock: Any, counter: memoryview) -> None:
    for _ in range(100):
        with lock:
            counter[0] += 1
