"""Every blocking call, each set up so that it blocks."""

import contextlib
import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass

import armsync
from support import Thread


@dataclass
class Blocker:
    thing: object
    call: Callable  # Takes a timeout; false if that ran out.
    awaited: Callable  # The same as a coroutine.
    unblock: Callable
    sleeps: bool = True


def _lock(lock, thing=None, holder=None, **options):
    holder = holder or lock
    holder.acquire()
    return Blocker(
        thing or lock,
        lambda timeout: lock.acquire(timeout=timeout),
        lambda timeout: lock.acquire_async(timeout=timeout),
        holder.release,
        **options,
    )


def _raising(thing, call, awaited, error, unblock):
    def blocking(timeout):
        with contextlib.suppress(error):
            call(timeout)
            return True

    async def awaiting(timeout):
        with contextlib.suppress(error):
            await awaited(timeout)
            return True

    return Blocker(thing, blocking, awaiting, unblock)


def _get(cls, buffer_size=4096):
    q = cls(buffer_size=buffer_size)
    return _raising(
        q,
        lambda t: q.get(timeout=t),
        lambda t: q.get_async(timeout=t),
        queue.Empty,
        lambda: q.put(1),
    )


def _put(cls, maxsize, buffer_size=4096):
    q = cls(maxsize, buffer_size=buffer_size)
    item = bytes(1000 if maxsize or buffer_size else 2 << 20)
    q.put_many([item] * 9, block=False)
    return _raising(
        q,
        lambda t: q.put(item, timeout=t),
        lambda t: q.put_async(item, timeout=t),
        queue.Full,
        lambda: q.get_many(9),
    )


def _subscription():
    channel = armsync.Broadcast()
    mine = channel.subscribe()
    return _raising(
        mine,
        lambda t: mine.get(timeout=t),
        lambda t: mine.get_async(timeout=t),
        queue.Empty,
        lambda: channel.put(1),
    )


def _broadcast():
    channel = armsync.Broadcast(1, overflow="block")
    slow = channel.subscribe()
    channel.put(1)
    return _raising(
        channel,
        lambda t: channel.put(2, timeout=t),
        lambda t: channel.put_async(2, timeout=t),
        queue.Full,
        slow.close,
    )


def _latest():
    newest = armsync.Latest()
    return _raising(
        newest,
        lambda t: newest.wait(0, t),
        lambda t: newest.wait_async(0, t),
        queue.Empty,
        lambda: newest.set(1),
    )


def _call():
    service = armsync.Service()
    return _raising(
        service,
        lambda t: service.call(1, t),
        lambda t: service.call_async(1, t),
        TimeoutError,
        lambda: Thread(lambda: service.accept().reply(2), ()),
    )


def _accept():
    def call():
        with contextlib.suppress(armsync.ServerDied):
            service.call(1)

    service = armsync.Service()
    return _raising(
        service, service.accept, service.accept_async, queue.Empty, lambda: Thread(call, ())
    )


def _atomic(bits, new):
    atomic = armsync.AtomicInt(5, bits=bits)
    return Blocker(
        atomic,
        lambda t: atomic.wait(5, t),
        lambda t: atomic.wait_async(5, t),
        lambda: (atomic.store(new), atomic.notify_one()),
    )


def _event():
    event = armsync.Event()
    return Blocker(event, event.wait, event.wait_async, event.set)


def _condition():
    condition = armsync.Condition()

    def wait(timeout):
        with condition:
            return condition.wait(timeout)

    async def awaited(timeout):
        async with condition:
            return await condition.wait_async(timeout)

    def notify():
        with condition:
            condition.notify()

    return Blocker(condition, wait, awaited, notify)


def _barrier():
    barrier = armsync.Barrier(2)
    return _raising(
        barrier, barrier.wait, barrier.wait_async, threading.BrokenBarrierError, barrier.wait
    )


def _join(buffer_size=4096):
    q = armsync.JoinableQueue(buffer_size=buffer_size)
    q.put(1)
    return Blocker(q, q.join, q.join_async, q.task_done)


def _rwlock(wanted, held):
    lock = armsync.RWLock()
    return _lock(getattr(lock, wanted)(), lock, getattr(lock, held)())


def _recursive():
    lock, leave, taken = armsync.RecursiveMutex(), threading.Event(), threading.Event()

    def hold():
        with lock:
            taken.set()
            leave.wait()

    holder = Thread(hold, ())
    taken.wait()
    return Blocker(
        lock,
        lambda t: lock.acquire(timeout=t),
        lambda t: lock.acquire_async(timeout=t),
        lambda: (leave.set(), holder.result()),
    )


BLOCKERS = {
    "Mutex": lambda: _lock(armsync.Mutex()),
    "RecursiveMutex": _recursive,
    "Semaphore": lambda: _lock(armsync.Semaphore()),
    "BoundedSemaphore": lambda: _lock(armsync.BoundedSemaphore()),
    "recovering": lambda: _lock(armsync.BoundedSemaphore(recover=True)),
    "read after write": lambda: _rwlock("read", "write"),
    "write after write": lambda: _rwlock("write", "write"),
    "write after read": lambda: _rwlock("write", "read"),
    "Event": _event,
    "Condition": _condition,
    "Barrier": _barrier,
    "32-bit wait": lambda: _atomic(32, 6),
    "64-bit wait": lambda: _atomic(64, 5 + 2**32),
    "SpscQueue.get": lambda: _get(armsync.SpscQueue),
    "SpscQueue.put": lambda: _put(armsync.SpscQueue, 0),
    "Queue.get": lambda: _get(armsync.Queue),
    "Queue.put": lambda: _put(armsync.Queue, 0),
    "Queue.put at maxsize": lambda: _put(armsync.Queue, 1),
    "join": _join,
    "elastic SpscQueue.get": lambda: _get(armsync.SpscQueue, None),
    "elastic SpscQueue.put": lambda: _put(armsync.SpscQueue, 1, None),
    "elastic Queue.get": lambda: _get(armsync.Queue, None),
    "elastic Queue.put": lambda: _put(armsync.Queue, 0, None),
    "elastic Queue.put at maxsize": lambda: _put(armsync.Queue, 1, None),
    "elastic join": lambda: _join(None),
    "Subscription.get": _subscription,
    "Broadcast.put": _broadcast,
    "Latest.wait": _latest,
    "Service.call": _call,
    "Service.accept": _accept,
}
SLEEPERS = list(BLOCKERS)
for _wait in ("wfe", "wfi", "yield", "spin"):
    for _cls in (armsync.SpinMutex, armsync.SpinSemaphore):
        BLOCKERS[f"{_cls.__name__} {_wait}"] = lambda cls=_cls, wait=_wait: _lock(
            cls(wait=wait), sleeps=False
        )


@contextlib.contextmanager
def blocked(kind):
    blocker = BLOCKERS[kind]()
    try:
        yield blocker
    finally:
        if kind == "RecursiveMutex":  # Ends the thread that holds it.
            blocker.unblock()
