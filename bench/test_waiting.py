"""What waiting costs, how soon it ends, and what importing costs."""

import asyncio
import contextlib
import os
import queue
import random
import resource
import signal
import subprocess
import sys
import threading
import time

import armsync
import report
from measure import fork
from report import FASTEST, summary


def held(cls):
    lock = cls()
    lock.acquire()
    return lock


def test_a_blocked_waiter():
    def awaited(timeout):
        asyncio.run(armsync.Event().wait_async(timeout))

    calls = {
        "Mutex": held(armsync.Mutex).acquire,
        "Semaphore": held(armsync.Semaphore).acquire,
        "SpscQueue": armsync.SpscQueue().get,
        "Queue": armsync.Queue().get,
        "wait_async": awaited,
    }
    shares, wakes = {}, {}
    for name, call in calls.items():
        started, slept = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw
        with contextlib.suppress(queue.Empty):
            assert not call(timeout=6)
        shares[name] = (time.process_time() - started) / 6
        wakes[name] = (resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw - slept) / 6
    result = ", ".join(f"{name} {share:.2%}" for name, share in shares.items())
    report.figures.append(("CPU of a blocked waiter", result, "under 1% of a core"))
    result = ", ".join(f"{name} {rate:.1f}" for name, rate in wakes.items())
    report.figures.append(("its wakes a second, over its first 6 s", result, "5, but for a lock"))


def after_a_while(action):
    """Runs `action` in a thread at a random point of a waiter's sleep; the list gets the time."""
    moment = []
    timer = threading.Timer(
        random.uniform(0.005, 0.06), lambda: (moment.append(time.monotonic()), action())
    )
    timer.start()
    return moment


def test_taking_over_from_the_dead():
    mutex, delays = armsync.Mutex(on_owner_died=lambda _: None), []
    for _ in range(100):
        taken = fork.Event()
        holder = fork.Process(
            target=lambda taken=taken: (mutex.acquire(), taken.set(), signal.pause())
        )
        holder.start(), taken.wait()
        killed = after_a_while(holder.kill)
        with mutex:
            delays.append(time.monotonic() - killed[0])
            assert mutex.owner_died
        holder.join()
    report.figures.append(("SIGKILL of a holder to takeover", summary(delays), "100 ms"))


def test_ctrl_c():
    """The slow case: the signal goes to another thread, so it does not end the waiter's sleep."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    delays = []
    for lock in [held(armsync.Mutex), held(armsync.SpinMutex), held(armsync.Semaphore)] * 40:
        with contextlib.suppress(KeyboardInterrupt):
            sent = after_a_while(lambda: signal.pthread_kill(threading.get_ident(), signal.SIGINT))
            assert not lock.acquire()
        delays.append(time.monotonic() - sent[0])
    report.figures.append(
        ("Ctrl-C in another thread to KeyboardInterrupt", summary(delays), "200 ms")
    )


def test_the_loop_stays_responsive():
    items = armsync.Queue()

    def feed():
        for number in range(1000):
            items.put(number)
            time.sleep(0.0005)

    async def main():
        tasks, lags = asyncio.gather(*(items.get_async() for _ in range(1000))), []
        await asyncio.sleep(0.1)
        feeder = fork.Process(target=feed)
        feeder.start()
        while not tasks.done():
            started = time.monotonic()
            await asyncio.sleep(0.001)
            lags.append(time.monotonic() - started - 0.001)
        feeder.join()
        assert sorted(await tasks) == list(range(1000))
        return lags

    report.figures.append(
        ("lateness of a timer while 1,000 tasks wait on a queue", summary(asyncio.run(main())), "")
    )


def test_import(race, cores, tmp_path):
    """In a fresh interpreter with byte code cached, and nothing that site might import first."""
    environment = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONPYCACHEPREFIX": str(tmp_path)}

    def contender(module):
        script = (
            f"import os, time; t = time.monotonic(); import {module}; print(time.monotonic()-t)"
        )

        def run():
            return float(
                subprocess.check_output([sys.executable, "-S", "-c", script], env=environment)
            )

        run()
        return lambda: min(run() for _ in range(3))

    contenders = {module: contender(module) for module in ("armsync", "multiprocessing.queues")}
    race(f"import{cores}", contenders, {"armsync": {FASTEST: 0}})
