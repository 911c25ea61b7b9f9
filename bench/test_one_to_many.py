"""Broadcast and Latest, against kickmsg, iceoryx2 and a Manager."""

import contextlib
import gc
import itertools
import statistics
import time

import numpy as np
import pytest

import armsync
import report
from measure import fork, statement, together
from report import FASTEST, duration
from streams import SMALL, timed
from topics import TOPICS

FRAME = 1920 * 1080 * 3
BURST = 1 << 15  # Each library has room for a whole burst, so none drops a message.


@pytest.mark.parametrize("subscribers", [1, 3])
def test_small_messages(race, subscribers):
    def send(count, put):
        for message in itertools.repeat(SMALL, count):
            put(message)

    def receive(count, get):
        for message in itertools.repeat(SMALL, count):
            assert get() == message

    def contender(open_topic):
        def run():
            def worker(make_ends, work):
                def work_twice(ready):
                    function = make_ends()[0]
                    ready()
                    span = timed(work, BURST - 1)(ready, function)
                    ready()
                    return span

                return work_twice

            with open_topic(len(SMALL), BURST, subscribers) as topic:
                ends = [
                    worker(topic.publisher, send),
                    *[worker(topic.subscriber, receive)] * subscribers,
                ]
                starts, finishes = zip(*together(*ends), strict=True)
            return (max(finishes) - min(starts)) / BURST

        return run

    contenders = {name: contender(each) for name, each in TOPICS.items()}
    race(f"64 B, published to {subscribers}", contenders, {"Broadcast": {FASTEST: 1.7}}, 15)


def test_frames_in_place(race):
    """In one process, since nothing but a stamp is written."""
    with contextlib.ExitStack() as stack:

        def contender(open_topic):
            topic = stack.enter_context(open_topic(FRAME, 4, 1))
            ends = topic.subscriber()[1], topic.publisher()[1]
            return statement("it[1](); it[0]()", ends)

        contenders = {name: contender(each) for name, each in TOPICS.items()}
        race("6 MB, published and read in place", contenders, {"Broadcast": {FASTEST: 1}}, 21)
        contenders.clear()
    gc.collect()


def test_the_writers_cost_by_subscribers():
    """The writer's CPU time. Each frame wakes every subscriber, and all read it before the next."""
    frame = np.ones(FRAME, np.uint8)

    def costs(subscribers):
        channel, done = armsync.Broadcast(2, raw=True), armsync.Semaphore(0)

        def reader(ready):
            with channel.subscribe() as mine, contextlib.suppress(armsync.ShutDown):
                ready()
                while True:
                    with mine.receive() as view:
                        assert view[-1] == 1
                    done.release()

        def writer(ready):
            ready()
            times = []
            for _ in range(60):
                time.sleep(0.002)
                started = time.thread_time()
                with channel.reserve(FRAME) as view:
                    reserved = time.thread_time()
                    view[:] = frame.data
                    filled = time.thread_time()
                ended = time.thread_time()
                times.append((ended - started, ended - started - (filled - reserved)))
                for _ in range(subscribers):
                    done.acquire()
            channel.shutdown()
            return times[10:]

        return together(writer, *[reader] * subscribers)[0]

    counts = 1, 4, 32
    rounds = [[costs(count) for count in counts] for _ in range(3)]
    for part, what in enumerate(["a 6 MB frame", "that frame, less its filling"]):
        result = ", ".join(
            f"{count}: {duration(statistics.median(t[part] for each in runs for t in each))}"
            for count, runs in zip(counts, zip(*rounds, strict=True), strict=True)
        )
        report.figures.append(
            (f"Broadcast, the writer's CPU for {what}, by subscribers", result, "flat")
        )


def test_latest(race):
    reading, latest = {"x": 1.5, "y": -2.0, "heading": 90}, armsync.Latest()
    latest.set(reading)
    with fork.Manager() as manager:
        contenders = {
            "Latest": statement("it.get()", latest),
            "a Manager's Value": statement("it.get()", manager.Value("O", reading)),
        }
        race("the newest small dict", contenders, {"Latest": {FASTEST: 50}})
