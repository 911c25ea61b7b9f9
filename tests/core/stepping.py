"""Kills or stops a process at each step of an operation. Run by test_steps.py on a test build."""

import contextlib
import ctypes
import itertools
import os
import signal
import threading
import warnings

import armsync
from support import PATIENCE, Crew, light_traffic, memory_of, wait_until

library = ctypes.CDLL(armsync._native.__file__)


def frozen_at(step, fate, function, *arguments):
    steps_left = ctypes.c_int.in_dll(library, "steps_left")
    ctypes.c_int.in_dll(library, "step_signal").value = fate
    steps_left.value = step
    try:
        return function(*arguments)
    finally:
        steps_left.value = 0


def each_step(prepare, operation, fate):
    """Yields a fresh object and its victim, frozen one step later each time."""
    for step in itertools.count(1):
        with Crew() as crew:
            thing = prepare()
            process = crew.process(frozen_at, step, fate, operation, thing)
            event = os.waitid(os.P_PID, process.pid, os.WEXITED | os.WSTOPPED | os.WNOWAIT)
            if event.si_code == os.CLD_EXITED:
                process.result()
                print(step - 1, flush=True)
                return
            if fate == signal.SIGKILL:
                process.reap()
            yield thing, process


def drain(q):
    return q.get_many(10**6) if not q.empty() else []


def go_round(q):
    """Several laps, none of which may wait. Returns what was there before."""
    found = drain(q)
    for number in range(120):
        item = bytes([number]) * (number * 37 % 300)
        q.put_nowait(item)
        assert q.get_nowait() == item
    return found


def check_queue(cls, start, action, fate):
    item = b"victim" * 100

    def prepare():
        q = cls(buffer_size=4096)

        def advance():  # In a process of its own, which leaves the ends of an SpscQueue free.
            for _ in range({"new": 0, "lapped": 40, "at the end": 23}[start]):
                q.put(bytes(120)), q.get()
            q.put_many([item, b"other"] if action == "get" else [b"other"])

        with Crew() as crew:
            crew.process(advance).result()
        return q

    capacity = cls(buffer_size=4096).put_many([b""] * 1000, block=False)
    operation = (lambda q: q.put(item)) if action == "put" else (lambda q: q.get())
    for q, victim in each_step(prepare, operation, fate):
        found = go_round(q)
        if fate == signal.SIGSTOP:
            victim.resume()
            q.put(b"filler")  # For a consumer that had yet to take anything.
            found += [victim.result(), *go_round(q)]
            assert found.count(item) == 1, found
        assert found.count(item) <= 1 and found.count(b"other") == 1, found
        assert set(found) <= {item, b"other", b"filler", None}, found
        assert q.put_many([b""] * 1000, block=False) == capacity


def check_elastic(cls, action, fate):
    """The item is so large that the queue is over 16 MiB for as long as its cell is lost."""
    size = 17 << 20

    def put_large(q):
        with q.reserve(size) as view:
            view[:6] = view[-6:] = b"victim"

    def label(q):
        with q.receive(False) as view:
            assert len(view) < size or view[:6] == view[-6:]
            return bytes(view[:6])

    def labels(q):
        return [label(q) for _ in range(q.qsize())]

    def advance(q):
        body = memoryview(q._place.segment)[q._place.offset :]
        light_traffic(q, 1)
        if action != "grow":
            put_large(q)
        body[268] = 0  # It is not oversize, so that no trim comes early.
        if action == "shrink":
            label(q), light_traffic(q, 1)
        q.put(b"other")
        if action == "shrink":  # It is, and a trim is long overdue.
            body[268], body[800:808] = 1, bytes(8)
        else:
            body[268] = action == "get"

    def prepare():
        q = cls(10)
        with Crew() as crew:
            crew.process(advance, q).result()
        return q

    operation = {"grow": put_large, "get": label, "shrink": lambda q: q.put(b"victim")}[action]
    for q, victim in each_step(prepare, operation, fate):
        found = []
        if fate == signal.SIGKILL or cls is armsync.Queue:  # Or the victim still has its end.
            found = labels(q)
            put_large(q), label(q), light_traffic(q, 200)
        if fate == signal.SIGSTOP:
            if action == "get" and cls is armsync.Queue:
                q.put(b"filler")
            victim.resume()
            found += [victim.result(), *labels(q)]
            assert found.count(b"victim") == 1, found
        assert found.count(b"victim") <= 1 and found.count(b"other") == 1, found
        assert set(found) <= {b"victim", b"other", b"filler", None}, found
        wait_until(lambda q=q: light_traffic(q, 300) or memory_of(q) <= 16 << 20)


def check_batch(cls, action, fate):
    """The victim's five items go the fast path, and arrive in order or not at all."""
    batch = [b"victim %d" % number for number in range(5)]

    def warm_up_and_act(q):
        """The steps begin once this process has its end, and has looked at the head."""
        steps_left = ctypes.c_int.in_dll(library, "steps_left")
        steps, steps_left.value = steps_left.value, 0
        q.put(b"warm"), q.get()
        if action == "get":
            q.put_many([*batch, b"other"])
        steps_left.value = steps
        return q.put_many(batch) if action == "put" else q.get_many(5)

    for q, victim in each_step(lambda: cls(100), warm_up_and_act, fate):
        found = go_round(q) if fate == signal.SIGKILL or cls is armsync.Queue else []
        if fate == signal.SIGSTOP:
            if action == "get" and cls is armsync.Queue:
                q.put(b"filler")
            victim.resume()
            taken = victim.result()
            found = [*(taken if action == "get" else []), *found, *go_round(q)]
        mine = [item for item in found if item in batch]
        if action == "put" or fate == signal.SIGSTOP:
            assert mine == batch or (not mine and fate == signal.SIGKILL), found
        else:
            assert mine == batch[5 - len(mine) :], found
        assert found.count(b"other") == (action == "get"), found
        assert q.put_many([b""] * 1000, block=False) == 100
        assert q.get_many(1000) == [b""] * 100


def check_one_to_many(kind, action, fate):
    """As for an elastic queue, a lost cell or pin keeps the object over 16 MiB."""
    size = 17 << 20

    def prepare():
        thing = armsync.Latest() if kind == "Latest" else armsync.Broadcast(2, overflow=kind)
        put_label(thing, b"first!", size if action == "get" else 6)
        return thing

    def put_label(thing, label, size=6):
        with thing.reserve(size, timeout=PATIENCE) as view:
            view[:6] = view[-6:] = label

    def reader_of(thing):
        return thing if kind == "Latest" else thing.subscribe(history=1)

    def label_from(reader):
        with reader.receive(False) as view:
            assert view[:6] == view[-6:]
            return bytes(view[:6])

    def go_round(thing, mine):
        for number in range(200):
            put_label(thing, b"%6d" % number)
            assert label_from(mine) == b"%6d" % number

    def operation(thing):
        return (
            label_from(reader_of(thing)) if action == "get" else put_label(thing, b"victim", size)
        )

    for thing, victim in each_step(prepare, operation, fate):
        mine = reader_of(thing)
        assert label_from(mine) in (b"first!", b"victim")
        go_round(thing, mine)
        if fate == signal.SIGSTOP:
            victim.resume()
            found = victim.result()
            assert action == "put" or found == b"first!" or int(found) >= 198, found
            mine = reader_of(thing)
            assert label_from(mine) in (b"   199", b"victim")
        wait_until(lambda t=thing, m=mine: go_round(t, m) or memory_of(t) <= 16 << 20)


def check_service(side, fate):
    """As for an elastic queue, a lost cell keeps the object over 16 MiB."""
    large = b"victim".ljust(17 << 20)

    def prepare():
        service, runs = armsync.Service(raw=True), armsync.AtomicInt()
        if side == "caller":
            return service, runs, others.process(service.serve, lambda item: run(runs, item))
        caller = others.process(call, service)
        wait_until(service.qsize)
        return service, runs, caller

    def run(runs, item):
        runs.fetch_add(item == large)
        return item

    def call(service):
        with contextlib.suppress(armsync.ServerDied):
            return service.call(large) == large

    def serve_one(service, runs):
        request = service.accept()
        request.reply(run(runs, request.item))

    def operation(thing):
        return call(thing[0]) if side == "caller" else serve_one(*thing[:2])

    def go_round(service):
        """With a trim long overdue."""
        memoryview(service._place.segment)[service._place.offset :][800:808] = bytes(8)
        return all(service.call(b"%d" % number) == b"%d" % number for number in range(300))

    with Crew() as others:
        for (service, runs, peer), victim in each_step(prepare, operation, fate):
            server = peer
            if side == "server":
                server = others.process(service.serve, lambda item, runs=runs: run(runs, item))
            assert go_round(service)
            if fate == signal.SIGSTOP:
                victim.resume()
                assert (victim if side == "caller" else peer).result() is True
            elif side == "server":
                assert peer.result() in (True, None)
            wait_until(lambda s=service: go_round(s) and memory_of(s) <= 16 << 20)
            assert runs.load() <= 1
            server.kill()


def check_permits(fate):
    def cycle(permits):
        with permits:
            pass

    warnings.simplefilter("ignore", armsync.OwnerDiedWarning)
    for permits, victim in each_step(
        lambda: armsync.BoundedSemaphore(2, recover=True), cycle, fate
    ):
        assert permits.acquire(False)
        if fate == signal.SIGSTOP:
            victim.resume(), victim.result()
        assert permits.acquire(False) and not permits.acquire(False)


def check_barrier(fate):
    """The others pass or are told that it is broken, and after a reset it is as new."""
    for barrier, _ in each_step(lambda: armsync.Barrier(1), armsync.Barrier.wait, fate):
        with contextlib.suppress(threading.BrokenBarrierError):
            assert barrier.wait() == 0
        barrier.reset()
        assert barrier.wait() == 0


def check_stack():
    """A pop that is stopped while the same node leaves and returns must not use its old link."""

    def prepare():
        stack = armsync.Stack(4, item_size=1)
        for item in (b"c", b"b", b"a"):
            stack.push(item)
        return stack

    for stack, victim in each_step(prepare, armsync.Stack.pop, signal.SIGSTOP):
        # Another process sits on the second node, so the top one returns above the third.
        held = [stack.pop()]
        with Crew() as crew:
            other = crew.process(frozen_at, 2, signal.SIGSTOP, stack.pop)
            os.waitid(os.P_PID, other.pid, os.WSTOPPED)
            stack.push(b"x")
            victim.resume()
            held.append(victim.result())
            other.resume()
            held.append(other.result())
        while not stack.empty():
            held.append(stack.pop())
        assert sorted(held) == [b"a", b"b", b"c", b"x"], held


def check_lock(cls, side):
    def cycle(lock):
        with side(lock):
            pass

    for lock, _ in each_step(lambda: cls(on_owner_died=lambda _: None), cycle, signal.SIGKILL):
        exclusive = lock.write() if cls is armsync.RWLock else lock
        assert exclusive.acquire(False)
        exclusive.release()


CHECKS = {
    **{
        f"{cls.__name__}, {start}, {action}, {fate.name}": (check_queue, cls, start, action, fate)
        for cls, fate in [
            (armsync.Queue, signal.SIGKILL),
            (armsync.Queue, signal.SIGSTOP),
            (armsync.SpscQueue, signal.SIGKILL),
        ]
        for start in ("new", "lapped", "at the end")
        for action in ("put", "get")
    },
    **{
        f"elastic {cls.__name__}, {action}, {fate.name}": (check_elastic, cls, action, fate)
        for cls in (armsync.Queue, armsync.SpscQueue)
        for action in ("grow", "get", "shrink")
        for fate in (signal.SIGKILL, signal.SIGSTOP)
    },
    **{
        f"{cls.__name__} batch, {action}, {fate.name}": (check_batch, cls, action, fate)
        for cls in (armsync.Queue, armsync.SpscQueue)
        for action in ("put", "get")
        for fate in (signal.SIGKILL, signal.SIGSTOP)
    },
    **{
        f"{kind}, {action}, {fate.name}": (check_one_to_many, kind, action, fate)
        for kind in ("drop", "block", "Latest")
        for action in ("put", "get")
        for fate in (signal.SIGKILL, signal.SIGSTOP)
        if (kind, action, fate) != ("block", "get", signal.SIGSTOP)  # That is what blocking means.
    },
    **{
        f"{name}, {fate.name}": (*check, fate)
        for name, check in {
            "Service.call": (check_service, "caller"),
            "Service.accept": (check_service, "server"),
            "permits": (check_permits,),
        }.items()
        for fate in (signal.SIGKILL, signal.SIGSTOP)
    },
    "Barrier": (check_barrier, signal.SIGKILL),
    "Stack": (check_stack,),
    "RecursiveMutex": (check_lock, armsync.RecursiveMutex, lambda lock: lock),
    "RWLock.read": (check_lock, armsync.RWLock, armsync.RWLock.read),
    "RWLock.write": (check_lock, armsync.RWLock, armsync.RWLock.write),
}

for name, (check, *arguments) in CHECKS.items():
    print(name, end=": ", flush=True)
    check(*arguments)
