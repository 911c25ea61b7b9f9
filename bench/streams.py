"""Timing a stream of messages between processes."""

import ctypes
import itertools
import os
import time
from collections.abc import Callable
from typing import Any

from channels import CHANNELS, FIXED
from measure import calibrated, together

Ready = Callable[[], object]
Worker = Callable[..., tuple[float, float]]

SMALL, LARGE = os.urandom(64), os.urandom(1024 * 1024)


def tune_malloc() -> None:
    """Has glibc keep the large blocks that this process frees. Some peers gain much from that."""
    trim_threshold, mmap_threshold = -1, -3
    ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)
    ctypes.CDLL(None).mallopt(trim_threshold, 256 << 20)


def timed(work: Callable[..., None], count: int, tuned: bool = False) -> Worker:
    """A worker's part: once to fault the pages in, and once against the clock."""

    def worker(ready: Ready, *arguments: Any) -> tuple[float, float]:
        if tuned:
            tune_malloc()
        work(count, *arguments)
        ready()
        started = time.monotonic()
        work(count, *arguments)
        return started, time.monotonic()

    return worker


def span(workers: list[Worker]) -> float:
    starts, ends = zip(*together(*workers), strict=True)
    return float(max(ends) - min(starts))


def stream(name: str, payload: bytes, pairs: int = 1, tuned: bool = False) -> Callable[[], float]:
    def send(count: int, put: Any) -> None:
        for message in itertools.repeat(payload, count):
            put(message)

    def receive_small(count: int, get: Any) -> None:
        for message in itertools.repeat(payload, count):
            assert get() == message

    def receive_large(count: int, get: Any) -> None:
        """Comparing a whole megabyte costs as much as moving it."""
        for _ in range(count - 1):
            assert get()[-64:] == payload[-64:]
        assert get() == payload

    def run(count: int) -> float:
        each = count // pairs**2 * pairs  # pyzmq deals a producer's messages out in turn.
        receive = receive_small if payload is SMALL else receive_large
        with (CHANNELS | FIXED)[name](len(payload), pairs) as channel:

            def producer(ready: Ready) -> Any:
                put = channel.sender()
                ready()
                return timed(send, each, tuned)(ready, put)

            def consumer(ready: Ready, number: int) -> Any:
                get = channel.receiver(number)
                ready()
                return timed(receive, each, tuned)(ready, get)

            consumers = [lambda ready, n=n: consumer(ready, n) for n in range(pairs)]
            return span([producer] * pairs + consumers) / (each * pairs)

    return calibrated(run, 300 if payload is SMALL else 40)
