"""Processes are stopped and killed while they use an object, all through the public API.

No wait here has a timeout that must be met. A slow machine only takes longer, and the supervisor
reports a wait that never ends.
"""

import contextlib
import functools
import itertools
import mmap
import os
import random
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import IO, Any

import armsync

from .checks import Check, Fault, Skip, Step, expect
from .children import Child, describe_end, forked

_WEIGHT = 0.3
_LONGEST_RUN_UP = 0.003  # Seconds for which a busy victim lives.
_BUFFER_SIZE = 8192
_BARRIER_ROUNDS = 8

_Ready = Callable[[], object]


@contextlib.contextmanager
def _victim(work: Callable[[_Ready], object]) -> Iterator[Child]:
    """A process that has called the function given to `work`. It lives until the block ends."""

    def main(pipe: IO[bytes]) -> None:
        work(lambda: os.write(pipe.fileno(), b"!"))
        _hang()

    with forked(main) as child:
        if child.pipe.read(1):
            yield child
        status = child.kill()
        expect(status == -signal.SIGKILL, f"a second process {describe_end(status)}")


def _hang() -> None:
    while True:
        signal.pause()


def _inside(hold: Callable[[], Any]) -> contextlib.AbstractContextManager[Child]:
    """A process that is inside `with hold():`."""

    def work(ready: _Ready) -> None:
        with hold():
            ready()
            _hang()

    return _victim(work)


def _repeating(action: Callable[[int], object]) -> contextlib.AbstractContextManager[Child]:
    """A process that has called action(0), and goes on with 1, 2 and so on."""

    def work(ready: _Ready) -> None:
        action(0)
        ready()
        for number in itertools.count(1):
            action(number)

    return _victim(work)


def _let_it_run() -> None:
    time.sleep(random.uniform(0, _LONGEST_RUN_UP))


def _shared_numbers() -> memoryview:
    return memoryview(mmap.mmap(-1, mmap.PAGESIZE)).cast("I")


def _lock(make: Any, theirs: Any = None, ours: Any = None) -> None:
    """`theirs` and `ours` pick a side of an RWLock."""
    told: list[object] = []
    lock = make(on_owner_died=told.append)
    victims, mine = (side(lock) if side else lock for side in (theirs, ours))

    with _inside(lambda: victims) as holder:
        expect(not mine.acquire(False), "it was taken from a live holder")
        holder.stop()
        expect(not mine.acquire(timeout=0.005), "it was taken from a stopped holder")
        signal.signal(signal.SIGALRM, lambda *_: os.kill(holder.pid, signal.SIGKILL))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
        signal.setitimer(signal.ITIMER_REAL, 0.002)  # It dies while this process waits.
        with mine:
            expect(lock.owner_died and len(told) == 1, "the next holder was not told of the death")
    with mine:
        expect(not lock.owner_died and len(told) == 1, "one death was reported twice")

    pair = _shared_numbers()

    def update(number: int) -> None:
        with victims:
            pair[0] = number
            pair[1] = number

    with _repeating(update):
        _let_it_run()
    with mine:
        expect(pair[0] == pair[1] or lock.owner_died, "an update was cut short, and nobody told")


def _item(number: int) -> bytes:
    return number.to_bytes(4, "little") * (1 + number * 37 % 200)


def _room(queue: Any) -> int:
    count = int(queue.put_many([b""] * _BUFFER_SIZE, block=False))
    while not queue.empty():
        queue.get()
    return count


def _stream(queue: Any) -> None:
    """A producer is killed at any point. What it sent must be whole, and have no gap."""
    numbers = itertools.count()

    def receive() -> None:
        expect(queue.get() == _item(next(numbers)), "an item was torn, lost or out of order")

    with _repeating(lambda number: queue.put(_item(number))):
        until = time.monotonic() + random.uniform(0, _LONGEST_RUN_UP)
        while time.monotonic() < until:
            receive()
    while not queue.empty():
        receive()
    with _inside(lambda: queue.reserve(1000)):
        pass
    expect(queue.empty(), "an item that was never finished was delivered")


def _queue(cls: Any, delivers_again: bool) -> None:
    queue = cls(buffer_size=_BUFFER_SIZE, raw=True)
    _stream(queue)
    _room(queue)  # A producer that died waiting can make the first lap pass over a short run.
    room, due = _room(queue), _room(cls(buffer_size=_BUFFER_SIZE, raw=True))
    expect(room == due, f"after the deaths it has room for {room} items, and not {due}")

    queue = cls(raw=True)
    queue.put_many([b"in hand", b"next"])
    with _inside(queue.receive):
        pass
    left = queue.get_many(3)
    expect(left == [b"in hand"] * delivers_again + [b"next"], f"a dead reader left {left}")


def _broadcast() -> None:
    channel: armsync.Broadcast[bytes] = armsync.Broadcast(2, overflow="block", raw=True)
    with _inside(channel.subscribe):
        expect(channel.subscribers == 1, "a live subscriber was not counted")
    for number in range(3):  # The last must not wait for the dead.
        channel.put(_item(number))
    with channel.subscribe() as mine, _repeating(lambda number: channel.put(_item(number))):
        for number in range(random.randrange(1, 50)):
            expect(mine.get() == _item(number), "an item was torn, lost or out of order")


def _latest() -> None:
    latest: armsync.Latest[bytes] = armsync.Latest(raw=True)
    with _repeating(lambda number: latest.set(_item(number))):
        _let_it_run()
        latest.get()
    version, item = latest.wait(0)
    expect(item == _item(version - 1), "the item was torn, or not that of its version")
    with _inside(latest.receive):
        expect(latest.set(b"next") == version + 1, "a reader held a writer up")


def _service() -> None:
    service = armsync.Service(raw=True)
    with _repeating(lambda number: number and service.call(_item(number))):
        for number in range(1, random.randrange(2, 50)):
            request = service.accept()
            expect(request.item == _item(number), "a request was torn, lost or repeated")
            request.reply(request.item)

    def answer(number: int) -> None:
        if not number:  # It is ready before the first request.
            return
        request = service.accept()
        if request.item == b"fatal":
            signal.raise_signal(signal.SIGKILL)
        request.reply(request.item)

    with _repeating(answer):
        for number in range(random.randrange(1, 50)):
            expect(service.call(_item(number)) == _item(number), "a reply went astray")
        with contextlib.suppress(armsync.ServerDied):
            service.call(b"fatal")
            raise Fault("a dead server answered")


def _permits() -> None:
    permits = armsync.BoundedSemaphore(2, recover=True)
    with _inside(lambda: permits), permits:
        expect(not permits.acquire(False), "a permit was taken from a live holder")
    with warnings.catch_warnings(record=True, action="always") as told, permits, permits:
        expect(len(told) == 1, "the next holder was not told of the death")


def _stack() -> None:
    stack = armsync.Stack(4, item_size=len(_item(0)) * 200)
    stack.push(_item(7))
    with _repeating(lambda _: stack.push(stack.pop())):
        _let_it_run()
    expect(stack.empty() or stack.pop() == _item(7), "an item was torn")
    expect(stack.empty(), "an item came twice")
    for _ in range(3):  # It may have lost the node that the victim had in hand, but no other.
        stack.push(b"")


def _condition() -> None:
    condition, woken = armsync.Condition(), armsync.Event()

    def wait(ready: _Ready) -> None:
        with condition:
            ready()
            condition.wait()
        woken.set()

    with _victim(wait) as first, _victim(wait):
        with condition:  # Each had the lock until it was waiting.
            first.kill()
            condition.notify()
        woken.wait()


def _barrier() -> None:
    barrier, numbers = armsync.Barrier(2), _shared_numbers()

    def keep_step(side: int, ready: _Ready = bool) -> None:
        ready()
        for number in range(1, _BARRIER_ROUNDS):
            numbers[side] = number
            barrier.wait()
            expect(numbers[not side] == number, "a party went ahead of the other")
            barrier.wait()

    with _victim(functools.partial(keep_step, 1)):
        keep_step(0)

    survivor = os.getpid()

    def action() -> None:
        if os.getpid() != survivor:
            signal.raise_signal(signal.SIGKILL)

    alone = armsync.Barrier(1, action)
    with _victim(lambda ready: (ready(), alone.wait())) as party:
        party.pipe.read()  # Until it is dead.
    with contextlib.suppress(threading.BrokenBarrierError):
        alone.wait()
        raise Fault("a death in the action did not break it")


def _named(name: str) -> None:
    if not os.access("/dev/shm", os.W_OK):
        raise Skip("named objects need a /dev/shm that this user can write to")
    with _inside(lambda: armsync.Mutex(name=name, create=True)):
        lock = armsync.Mutex(name=name, create=False, on_owner_died=lambda _: None)
        lock.unlink()
        expect(not lock.acquire(False), "the name led to another lock")
    with lock:
        expect(lock.owner_died, "the next holder was not told of the death")


def _repeat(round_: Callable[[], None], seconds: float) -> Iterator[Step]:
    deadline = time.monotonic() + seconds
    while True:
        started = time.monotonic()
        round_()
        yield Step(1)
        if 2 * time.monotonic() - started >= deadline:  # Another would not fit.
            return


def checks(name: str) -> list[Check]:
    """`name` is for a named object, which the caller removes if a check is cut short."""
    rwlock = armsync.RWLock
    rounds: dict[str, Callable[[], None]] = {
        "Mutex": lambda: _lock(armsync.Mutex),
        "RecursiveMutex": lambda: _lock(armsync.RecursiveMutex),
        "RWLock writer": lambda: _lock(rwlock, rwlock.write, rwlock.read),
        "RWLock reader": lambda: _lock(rwlock, rwlock.read, rwlock.write),
        "BoundedSemaphore/recover": _permits,
        "Condition": _condition,
        "Barrier": _barrier,
        "SpscQueue": lambda: _queue(armsync.SpscQueue, delivers_again=True),
        "Queue": lambda: _queue(armsync.Queue, delivers_again=False),
        "Broadcast": _broadcast,
        "Latest": _latest,
        "Service": _service,
        "Stack": _stack,
        "named Mutex": lambda: _named(name),
    }
    return [
        Check("recovery", title, _WEIGHT, functools.partial(_repeat, round_))
        for title, round_ in rounds.items()
    ]
