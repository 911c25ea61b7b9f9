"""What many processes, waiters or objects cost."""

import asyncio
import contextlib
import os
import queue
import resource
import signal
import statistics
import threading
import time

import armsync
import report
from measure import fork
from report import duration

WORKERS = 400


def sleeps(who=resource.RUSAGE_SELF):
    return resource.getrusage(who).ru_nvcsw


def test_forking_workers(race):
    """The CPU time of the parent and the workers. Each takes one item from its own queue."""

    def cpu():
        both = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        return sum(sum(resource.getrusage(who)[:2]) for who in both)

    def contender(make):
        def run():
            started, queues = cpu(), [make() for _ in range(WORKERS)]
            workers = [fork.Process(target=each.get) for each in queues]
            for worker in workers:
                worker.start()
            for each in queues:
                each.put(None)
            for worker in workers:
                worker.join()
                assert worker.exitcode == 0
            return cpu() - started

        return run

    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 8192), hard))
    contenders = {"Queue": contender(armsync.Queue), "mp.SimpleQueue": contender(fork.SimpleQueue)}
    race(
        f"Forking {WORKERS} workers with a queue each, CPU",
        contenders,
        {"Queue": {"mp.SimpleQueue": 1 / 1.5}},
    )


def test_wakes_per_item():
    def wakes(q, item):
        q.put_many([item] * 100, block=False)
        stop = threading.Event()

        def produce():
            with contextlib.suppress(armsync.ShutDown):
                while True:
                    q.put(item)

        producers = [threading.Thread(target=produce) for _ in range(200)]
        for producer in producers:
            producer.start()
        stop.wait(0.2)
        before = sleeps() - sleeps(resource.RUSAGE_THREAD)
        for _ in range(1000):
            q.get()
            stop.wait(0.0005)
        woken = sleeps() - sleeps(resource.RUSAGE_THREAD) - before
        q.shutdown()
        for producer in producers:
            producer.join()
        return woken / 1000

    cases = {
        "Queue": (armsync.Queue(4), b""),
        "SpscQueue": (armsync.SpscQueue(4), b""),
        "a fixed Queue that is out of room": (armsync.Queue(buffer_size=16384), bytes(1000)),
    }
    result = ", ".join(f"{name} {wakes(*case):.1f}" for name, case in cases.items())
    report.figures.append(("sleeps of 200 blocked producers, per item", result, "about 1"))


def test_awaiting_many_objects():
    async def cost(count):
        events, started = [armsync.Event() for _ in range(count)], time.process_time()
        tasks = [asyncio.ensure_future(event.wait_async()) for event in events]
        await asyncio.sleep(0)
        for event in events:
            event.set()
        assert all(await asyncio.gather(*tasks))
        return (time.process_time() - started) / count

    result = ", ".join(
        f"{count:,} {duration(statistics.median(asyncio.run(cost(count)) for _ in range(5)))}"
        for count in (1000, 10_000)
    )
    report.figures.append(("CPU to await an Event, by the number awaited", result, "flat"))


def test_a_busy_loop_in_front():
    async def busy(items, parked):
        task = asyncio.ensure_future(items.get_async())
        await asyncio.sleep(0.01)
        parked.set()
        while not task.done():
            signal.pause()

    delays = []
    for _ in range(50):
        items, parked = armsync.Queue(), fork.Event()
        first = fork.Process(target=lambda q=items, e=parked: asyncio.run(busy(q, e)))
        first.start(), parked.wait()
        threading.Timer(0.04, lambda q=items: q.put(time.monotonic())).start()
        with contextlib.suppress(queue.Empty):
            sent = items.get(timeout=5)
            delays.append(time.monotonic() - sent)
        os.kill(first.pid, signal.SIGKILL), first.join()
    assert len(delays) == 50
    report.figures.append(
        ("delay of an item while a busy loop waits in front", report.summary(delays), "")
    )
