import statistics
import time

import faster_fifo
import kickmsg
import pytest

import armsync
import report
from channels import BUFFER, CHANNELS
from measure import calibrated, statement, together
from report import FASTEST, duration
from streams import LARGE, SMALL, span, stream, timed
from topics import kickmsg_region

STANDARD = ["mp.Queue", "mp.Pipe"]
LEND = "with it.reserve({}) as view: view[0] = 1\nwith it.receive() as view: assert view[0] == 1"


def entrants(cores, *left_out):
    names = ["SpscQueue", "Queue", *STANDARD] if cores else CHANNELS
    return [name for name in names if name not in left_out]


def targets(cores, **ours):
    return {name: {FASTEST: 1} if cores else each for name, each in ours.items()}


def test_small_messages(race, cores):
    ours = targets(
        cores, SpscQueue={"mp.Queue": 30, FASTEST: 3}, Queue={"mp.Queue": 20, FASTEST: 2}
    )
    race(f"64 B, one to one{cores}", {name: stream(name, SMALL) for name in entrants(cores)}, ours)


def test_four_to_four(race, cores):
    contenders = {name: stream(name, SMALL, 4) for name in entrants(cores, "SpscQueue", "mp.Pipe")}
    race(
        f"64 B, four to four{cores}", contenders, targets(cores, Queue={"mp.Queue": 10, FASTEST: 1})
    )


def test_large_messages(race, cores):
    """A POSIX message queue takes at most 8 KiB, unless the system is configured otherwise."""
    contenders = {name: stream(name, LARGE) for name in entrants(cores, "posix_ipc")}
    targets = {FASTEST: 1 if cores else 1 / 0.7}  # cloudtoid races only on all cores.
    race(f"1 MiB, copied{cores}", contenders, {"SpscQueue": targets, "Queue": targets})


def test_large_messages_with_malloc_tuned(race):
    contenders = {name: stream(name, LARGE, tuned=True) for name in entrants("", "posix_ipc")}
    race("1 MiB, malloc tuned", contenders, {"SpscQueue": {FASTEST: 1}, "Queue": {FASTEST: 1}})


def test_batches(race):
    """faster-fifo's documentation recommends its batch calls for throughput."""
    batch = [SMALL] * 100

    def contender(make, get_many):
        def run(count):
            queue = make()

            def send(count):
                for _ in range(count):
                    queue.put_many(batch)

            def receive(count):
                left = count * len(batch)
                while left:
                    messages = get_many(queue, min(left, len(batch)))
                    assert messages == batch[: len(messages)]
                    left -= len(messages)

            return span([timed(send, count), timed(receive, count)]) / count

        per_batch = calibrated(run, 10)
        return lambda: per_batch() / len(batch)

    contenders, ours = {}, {}
    for cls in (armsync.SpscQueue, armsync.Queue):
        name = cls.__name__
        contenders[name] = contender(cls, cls.get_many)
        contenders[f"{name} singly"] = stream(name, SMALL)
        ours[name] = {f"{name} singly": 1, "faster-fifo": 1}
    contenders["faster-fifo"] = contender(
        lambda: faster_fifo.Queue(BUFFER),
        lambda queue, most: queue.get_many(max_messages_to_get=most),
    )
    race("64 B, in batches of 100", contenders, ours)


@pytest.mark.parametrize("cls", [armsync.SpscQueue, armsync.Queue])
@pytest.mark.parametrize(
    ("what", "item"),
    [("64 B", SMALL), ("a tuple of three", (7, 21.5, "left"))],
    ids=["bytes", "tuple"],
)
def test_batches_in_one_process(race, cls, what, item):
    batch = statement("it.put_many(items); it.get_many(100)", cls(), items=[item] * 100)
    contenders = {
        cls.__name__: lambda: batch() / 100,
        "single calls": statement(f"it.put({item!r}); it.get()", cls()),
    }
    race(
        f"{what}, in batches of 100 in one process", contenders, {cls.__name__: {"single calls": 2}}
    )


@pytest.fixture
def kickmsg_ends():
    with kickmsg_region(len(SMALL), 64, 1) as region:
        subscriber = kickmsg.Subscriber(region)
        yield {"sender": kickmsg.Publisher(region), "receiver": subscriber}


def test_copying_in_one_process(race, kickmsg_ends):
    contenders = {
        "Queue": statement(f"it.put({SMALL!r}); it.get()", armsync.Queue()),
        "kickmsg": statement(f"sender.send({SMALL!r}); receiver.try_receive()", **kickmsg_ends),
    }
    race("64 B, in one process", contenders, {"Queue": {"kickmsg": 2}}, 21)


def test_lending_in_one_process(race, kickmsg_ends):
    theirs = (
        "slot = sender.allocate(); memoryview(slot)[0] = 1; slot.publish(64)\n"
        "with receiver.try_receive_view() as sample: assert memoryview(sample)[0] == 1"
    )
    contenders = {
        "Queue": statement(LEND.format(64), armsync.Queue()),
        "kickmsg": statement(theirs, **kickmsg_ends),
    }
    race("64 B, `reserve` and `receive` in one process", contenders, {"Queue": {"kickmsg": 2}}, 21)


def test_round_trip(race, cores):
    tails = {}

    def contender(name):
        def run(count):
            with CHANNELS[name](64, 1) as there, CHANNELS[name](64, 1) as back:

                def ask(ready):
                    put, get, times, now = there.sender(), back.receiver(0), [], time.perf_counter
                    ready()
                    for _ in range(count + 10):
                        started = now()
                        put(SMALL)
                        assert get() == SMALL
                        times.append(now() - started)
                    return statistics.fmean(times[10:]), statistics.quantiles(times[10:], n=100)[-1]

                def answer(ready):
                    put, get = back.sender(), there.receiver(0)
                    ready()
                    for _ in range(count + 10):
                        put(get())

                mean, tail = together(ask, answer)[0]
            tails.setdefault(name, []).append(tail)
            return mean

        return calibrated(run, 200)

    ours = targets(cores, SpscQueue={"mp.Pipe": 10}, Queue={"mp.Pipe": 10})
    race(f"round trip{cores}", {name: contender(name) for name in entrants(cores)}, ours)
    result = ", ".join(
        f"{name} {duration(statistics.median(tails[name]))}" for name in [*ours, "mp.Pipe"]
    )
    report.figures.append((f"round trip{cores}, 99th percentile", result, ""))


@pytest.mark.parametrize("cls", [armsync.SpscQueue, armsync.Queue])
def test_cost_is_flat(cls):
    def cost(code, size, filled=0.0):
        queue = cls(buffer_size=size)
        capacity = queue.put_many([SMALL] * (size // 64), block=False)
        assert queue.get_many(capacity) == [SMALL] * capacity
        queue.put_many([SMALL] * int(filled * (capacity - 1)))
        return statement(code, queue)

    def figure(what, contenders):
        rounds = [[contender() for contender in contenders.values()] for _ in range(7)]
        medians = map(statistics.median, zip(*rounds, strict=True))
        result = ", ".join(
            f"{name} {duration(median)}" for name, median in zip(contenders, medians, strict=True)
        )
        report.figures.append((f"fixed {cls.__name__}, {what}", result, "flat"))

    cycle = f"it.put({SMALL!r}); it.get()"
    sizes = {
        f"{size >> 20} MiB {state}": cost(cycle, size, filled)
        for size in (BUFFER, 10 * BUFFER)
        for state, filled in (("empty", 0), ("full", 1))
    }
    figure("put and get by buffer", sizes)
    figure(
        "zero copy by item size",
        {
            name: cost(LEND.format(size), BUFFER)
            for name, size in (("64 B", 64), ("1 MiB", 2**20), ("6 MiB", 6 * 2**20))
        },
    )
