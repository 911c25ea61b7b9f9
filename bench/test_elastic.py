"""Elastic queues: beside fixed ones, with camera frames, under a backlog, and in memory."""

import os
import statistics
import time

import numpy as np
import pytest

import armsync
import report
from measure import calibrated, fork, statement
from report import duration
from streams import SMALL, span, stream, timed

MIB = 1 << 20
CLOSE_RACE = 41  # Rounds. A tenth is less than the noise of one.
every_queue = pytest.mark.parametrize("cls", [armsync.SpscQueue, armsync.Queue])


@every_queue
def test_beside_a_fixed_queue(race, cls):
    name, fixed = cls.__name__, f"fixed {cls.__name__}"
    streams = {each: stream(each, SMALL) for each in (name, fixed)}
    race(f"Elastic {name}, 64 B, one to one", streams, {name: {fixed: 1 / 1.1}}, CLOSE_RACE)


@every_queue
def test_beside_a_fixed_queue_alone(race, cls):
    name, fixed = cls.__name__, f"fixed {cls.__name__}"
    cycle = f"it.put({SMALL!r}); it.get()"
    alone = {name: statement(cycle, cls()), fixed: statement(cycle, cls(buffer_size=16 * MIB))}
    race(f"Elastic {name}, 64 B, in one process", alone, {name: {fixed: 1 / 1.1}}, CLOSE_RACE)


@pytest.mark.parametrize(
    ("shape", "tuned"),
    [((1080, 1920, 3), False), ((1080, 1920, 3), True), ((3040, 4056, 3), False)],
    ids=["6 MB", "6 MB tuned", "37 MB"],
)
def test_frames(race, shape, tuned):
    frame = np.random.default_rng().integers(0, 256, shape, np.uint8)

    def contender(make):
        def run(count):
            queue = make(4)

            def send(count):
                for _ in range(count):
                    queue.put(frame)

            def receive(count):
                for _ in range(count):
                    assert np.array_equal(queue.get()[-1], frame[-1])

            return span([timed(send, count, tuned), timed(receive, count, tuned)]) / count

        return calibrated(run, 12)

    makers = {"SpscQueue": armsync.SpscQueue, "Queue": armsync.Queue, "mp.Queue": fork.Queue}
    race(
        f"{frame.nbytes / 1e6:.0f} MB NumPy frames" + ", malloc tuned" * tuned,
        {name: contender(make) for name, make in makers.items()},
        {"SpscQueue": {"mp.Queue": 4}, "Queue": {"mp.Queue": 4}},
    )


@every_queue
def test_cost_by_backlog(cls):
    """The timed loops go round the whole backlog, so every cell that they touch is cold."""

    def contender(backlog):
        queue = cls(backlog + 1)
        queue.put_many(SMALL for _ in range(backlog))

        def run(count=500_000):
            put, get, started = queue.put, queue.get, time.perf_counter()
            for _ in range(count):
                put(SMALL)
                get()
            return (time.perf_counter() - started) / count

        run(backlog)
        return run

    contenders = {backlog: contender(backlog) for backlog in (10, 10_000, 10_000_000)}
    rounds = [[run() for run in contenders.values()] for _ in range(21)]
    result = ", ".join(
        f"{backlog:,} {duration(statistics.fmean(times))}"
        for backlog, times in zip(contenders, zip(*rounds, strict=True), strict=True)
    )
    report.figures.append((f"{cls.__name__}, put and get by backlog", result, "flat"))


@every_queue
def test_memory(cls):
    def used():
        return f"{os.stat(f'/dev/shm/{queue.name}').st_blocks * 512 / MIB:.2f} MiB"

    def one_at_a_time(item, count):
        for _ in range(count):
            queue.put(item), queue.get()
        return used()

    queue, frame = cls(100, name=f"armsync-bench-{os.getpid()}"), bytes(1920 * 1080 * 3)
    try:
        small, steady = one_at_a_time(bytes(20), 200_000), one_at_a_time(frame, 100)
        queue.put_many([frame] * 100)
        burst = used()
        queue.get_many(100)
        after = one_at_a_time(bytes(20), 1000)
    finally:
        queue.unlink()
    report.figures.append(
        (
            f"{cls.__name__}, memory",
            f"small items {small}, a stream of 6 MB frames {steady}, a burst of 100 {burst}, "
            f"1,000 small items later {after}",
            "under 1 MiB at first, and 16 MiB at last",
        )
    )
