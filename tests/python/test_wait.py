"""wait() and wait_async()."""

import asyncio
import signal
import socket

import pytest

import armsync
import armsync.multiprocessing
from garbage import collect_garbage
from support import PATIENCE, blocked_task, open_descriptors, run, sleeping_threads, wait_until


def subscription():
    channel = armsync.Broadcast()
    return channel.subscribe(), lambda: channel.put(1), channel.shutdown


def a_queue(cls, **options):
    q = cls(**options)
    return q, lambda: q.put(1), getattr(q, "shutdown", None)


def an_event(cls):
    event = cls()
    return event, event.set, None


SOURCES = {
    "Queue": lambda: a_queue(armsync.Queue),
    "fixed Queue": lambda: a_queue(armsync.Queue, buffer_size=4096),
    "SpscQueue": lambda: a_queue(armsync.SpscQueue),
    "fixed SpscQueue": lambda: a_queue(armsync.SpscQueue, buffer_size=4096),
    "Subscription": subscription,
    "Event": lambda: an_event(armsync.Event),
    "mp.Queue": lambda: a_queue(armsync.multiprocessing.get_context("fork").Queue),
    "mp.Event": lambda: an_event(armsync.multiprocessing.get_context("fork").Event),
}


@pytest.fixture(params=["wait", "wait_async"])
def wait(request):
    if request.param == "wait":
        return armsync.wait
    return lambda *arguments: run(armsync.wait_async(*arguments))


def once_parked(crew, wait, objects):
    """A thread that has begun to wait, and whose watcher is asleep."""
    waiter = crew.thread(wait, objects)
    wait_until(sleeping_threads)
    return waiter


@pytest.mark.parametrize("kind", SOURCES)
def test_it_returns_those_that_are_ready_and_takes_nothing(kind, wait, crew, no_slices):
    sources = {name: make() for name, make in SOURCES.items()}
    objects, (source, make_ready, _) = [each[0] for each in sources.values()], sources[kind]
    assert wait(objects, 0) == wait(iter(objects), 0.005) == []
    waiter = once_parked(crew, wait, objects)
    make_ready()
    assert waiter.result() == wait(objects) == [source]
    if hasattr(source, "get"):
        assert source.get_nowait() == 1 and wait(objects, 0) == []


@pytest.mark.parametrize("kind", list(SOURCES)[:5])
def test_a_shutdown_makes_it_ready(kind, wait, crew, no_slices):
    source, _, shut_down = SOURCES[kind]()
    waiter = once_parked(crew, wait, [source])
    shut_down()
    assert waiter.result() == [source]


@pytest.mark.parametrize("kind", list(SOURCES)[:4])
def test_it_takes_no_wake_and_no_end_from_another_process(kind, wait, crew, no_slices):
    source, make_ready, _ = SOURCES[kind]()
    stop, go = armsync.Event(), armsync.Event()
    consumer = crew.process(lambda: go.wait() and source.get())
    waiter = once_parked(crew, wait, [source, stop])
    go.set()
    consumer.asleep()
    make_ready()
    assert consumer.result() == 1
    stop.set()
    waiter.result()


def test_more_objects_than_one_system_call_can_watch(wait, crew, no_slices):
    events = [armsync.Event() for _ in range(140)]
    waiter = once_parked(crew, wait, events)
    events[-1].set()
    assert waiter.result() == events[-1:]


def test_closing_an_object_ends_the_wait(wait, crew, no_slices):
    q = armsync.Queue()
    waiter = once_parked(crew, wait, [armsync.Event(), q])
    q.close()
    with pytest.raises(ValueError, match="closed Queue"):
        waiter.result()


def test_descriptors_and_services_are_ready_too(wait, crew):
    service, (ours, theirs) = armsync.Service(), socket.socketpair()
    with ours, theirs:
        sources = [service, ours, theirs.fileno()]
        assert wait(sources, 0.001) == []
        waiter = crew.thread(wait, sources)
        theirs.send(b"!")
        assert waiter.result() == [ours]
        crew.process(service.call, 1).asleep()
        ours.send(b"!")
        assert wait(sources) == sources
        assert ours.recv(1) == theirs.recv(1) == b"!" and wait(sources) == [service]


def test_bad_arguments(wait):
    for thing in armsync.Mutex(), armsync.Broadcast(), "3":
        with pytest.raises(TypeError, match=f"not {type(thing).__name__}"):
            wait([thing])
    with pytest.raises(ValueError, match="nothing to wait for"):
        wait([])
    with pytest.raises(ValueError, match="NaN"):
        wait([], float("nan"))
    assert wait([], 0.001) == wait([armsync.Event()], -1) == []


def test_a_signal_ends_it_and_nothing_is_left_open(crew):
    def interrupted():
        q = armsync.Queue()
        collect_garbage()
        before = open_descriptors()
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for _ in range(5):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 0.02)
                armsync.wait([q], PATIENCE)
            armsync.wait([q], 0.001)
        return open_descriptors() - before

    assert crew.process(interrupted).result() <= 2  # The last exception has its frames.


def test_a_cancelled_wait_leaves_the_item_to_the_next_task(no_slices):
    async def main():
        first = await blocked_task(armsync.wait_async([q]))
        second = await blocked_task(armsync.wait_async([q]))
        getter = await blocked_task(q.get_async())
        first.cancel()
        await asyncio.wait([first])
        q.put(1), q.put(2)
        return await getter, await second

    q = armsync.Queue()
    assert run(main()) == (1, [q])
