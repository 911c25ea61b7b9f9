"""The work of `bench --library`, for armsync and for multiprocessing. Only a worker imports this.

A contender sets itself up, and yields a function that does its work `count` times and returns the
seconds that one operation took.
"""

import contextlib
import functools
import importlib
import itertools
import mmap
import multiprocessing
import os
import time
import timeit
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

from .. import multiprocessing as drop_in
from .._base.errors import Error

Run = Callable[[int], float]
Contender = contextlib.AbstractContextManager[Run]
_Work = Callable[[int], object]

# Forks, since what is timed is the same under every start method, and a Pi Zero is slow to spawn.
_STANDARD = multiprocessing.get_context("fork")
_armsync: Any = importlib.import_module(__name__.partition(".")[0])

_MESSAGE = os.urandom(64)
_READING = {"x": 1.5, "y": -2.0, "heading": 90, "name": "rover"}
_FRAME = 1080, 1920, 3
_DEPTH, _FRAME_DEPTH = 10_000, 4  # The queues' maxsize, which bounds the memory used.
_RIVALS, _POOL_SIZE = 4, 2


def _check(is_right: bool, what: str) -> None:
    if not is_right:
        raise Error(f"{what} came out wrong")


@contextlib.contextmanager
def _statement(code: str, it: object, item: object = None) -> Iterator[Run]:
    timer = timeit.Timer(code, "it, item = given", globals={"given": (it, item)})
    yield lambda count: timer.timeit(count) / count


def _take_orders(prepare: Callable[[], _Work], orders: Connection) -> None:
    try:
        work = prepare()
        orders.send(None)
        while True:
            count, started = orders.recv(), time.monotonic()
            work(count)
            orders.send((started, time.monotonic()))
    except Exception as error:
        orders.send(error)


def _answers(pipes: list[Connection]) -> list[Any]:
    """One from each. The first failure is raised at once, since it may hold up the others."""
    answers, waiting = [], list(pipes)
    while waiting:
        for pipe in multiprocessing.connection.wait(waiting):
            assert isinstance(pipe, Connection)
            waiting.remove(pipe)
            try:
                answers.append(pipe.recv())
            except EOFError:
                raise ChildProcessError(
                    "a process was killed, perhaps for want of memory"
                ) from None
            if isinstance(answers[-1], Exception):
                raise answers[-1]
    return answers


@contextlib.contextmanager
def _together(*preparers: Callable[[], _Work]) -> Iterator[Run]:
    """Each prepares its work in a process of its own. The time is from first start to last end."""
    pipes: list[Connection] = []

    def run(count: int) -> float:
        for pipe in pipes:
            pipe.send(count)
        starts, ends = zip(*_answers(pipes), strict=True)
        return float(max(ends) - min(starts)) / count

    with contextlib.ExitStack() as stack:
        for prepare in preparers:
            ours, theirs = _STANDARD.Pipe()
            pipes.append(stack.enter_context(ours))
            with theirs:
                process = _STANDARD.Process(target=_take_orders, args=(prepare, theirs))
                process.start()
            stack.callback(process.join)
            stack.callback(process.kill)
        _answers(pipes)
        yield run


def _queue(ours: bool, maxsize: int) -> Any:
    return (_armsync if ours else _STANDARD).Queue(maxsize)


def _lock(ours: bool) -> Any:
    return _armsync.Mutex() if ours else _STANDARD.Lock()


def _numpy() -> Any:
    try:
        return importlib.import_module("numpy")
    except ImportError:
        raise ImportError("needs NumPy") from None


def uncontended(ours: bool) -> Contender:
    return _statement("with it: pass", _lock(ours))


@contextlib.contextmanager
def contended(ours: bool) -> Iterator[Run]:
    lock, counter = _lock(ours), memoryview(mmap.mmap(-1, 8)).cast("q")

    def work(count: int) -> None:
        for _ in itertools.repeat(None, count):
            with lock:
                counter[0] += 1

    def checked(count: int) -> float:
        counter[0] = 0
        seconds = run(count)
        _check(counter[0] == _RIVALS * count, "the counter under a lock")
        return seconds / _RIVALS

    with _together(*[lambda: work] * _RIVALS) as run:
        yield checked


def value(ours: bool) -> Contender:
    shared = (_armsync if ours else _STANDARD).Value("q")
    return _statement("with it.get_lock(): it.value += 1", shared)


def _sender(put: Callable[[Any], object], item: object) -> _Work:
    def work(count: int) -> None:
        for each in itertools.repeat(item, count):
            put(each)

    return work


def _receiver(get: Callable[[], Any]) -> _Work:
    def work(count: int) -> None:
        for expected in itertools.repeat(_MESSAGE, count):
            if get() != expected:
                _check(False, "a message")

    return work


def messages(ours: bool) -> Contender:
    queue = _queue(ours, _DEPTH)
    return _together(lambda: _sender(queue.put, _MESSAGE), lambda: _receiver(queue.get))


def broadcast(ours: bool) -> Contender:
    if not ours:
        return messages(ours)
    topic = _armsync.Broadcast(_DEPTH, overflow="block")
    return _together(lambda: _sender(topic.put, _MESSAGE), lambda: _receiver(topic.subscribe().get))


def round_trip(ours: bool) -> Contender:
    there, back = _queue(ours, _DEPTH), _queue(ours, _DEPTH)

    def ask() -> Any:
        there.put(_MESSAGE)
        return back.get()

    def echo(count: int) -> None:
        for _ in itertools.repeat(None, count):
            back.put(there.get())

    return _together(lambda: _receiver(ask), lambda: echo)


def _frames(ours: bool, frame: Any) -> Contender:
    queue, end = _queue(ours, _FRAME_DEPTH), bytes(frame[-1:])

    def receive(count: int) -> None:
        for _ in range(count):
            _check(bytes(queue.get()[-1:]) == end, "a frame")

    return _together(lambda: _sender(queue.put, frame), lambda: receive)


def byte_frames(ours: bool) -> Contender:
    return _frames(ours, b"\1" * (_FRAME[0] * _FRAME[1] * _FRAME[2]))


def numpy_frames(ours: bool) -> Contender:
    return _frames(ours, _numpy().ones(_FRAME, "uint8"))


@contextlib.contextmanager
def _put_and_get(ours: bool, item: object) -> Iterator[Run]:
    queue = _queue(ours, _DEPTH)
    with contextlib.ExitStack() as stack:
        stack.callback(queue.join_thread)  # No later race is to fork beside a feeder thread.
        stack.callback(queue.close)
        yield stack.enter_context(_statement("it.put(item); it.get()", queue, item))


def small_dict(ours: bool) -> Contender:
    return _put_and_get(ours, _READING)


def small_array(ours: bool) -> Contender:
    return _put_and_get(ours, _numpy().ones((3, 3)))


@contextlib.contextmanager
def latest(ours: bool) -> Iterator[Run]:
    with contextlib.ExitStack() as stack:
        if ours:
            shared = _armsync.Latest()
            shared.set(_READING)
        else:
            shared = stack.enter_context(_STANDARD.Manager()).Value("O", _READING)
        yield stack.enter_context(_statement("it.get()", shared))


def _identity(item: object) -> object:
    return item


@contextlib.contextmanager
def _pool_map(item: object, most_at_once: int, ours: bool) -> Iterator[Run]:
    def run(count: int) -> float:
        started = time.monotonic()
        for done in range(0, count, most_at_once):
            results = pool.map(_identity, [item] * min(most_at_once, count - done), 1)
        seconds = time.monotonic() - started
        _check(results[-1] == item, "a task's result")
        return seconds / count

    with (drop_in.get_context("fork") if ours else _STANDARD).Pool(_POOL_SIZE) as pool:
        yield run


tiny_tasks = functools.partial(_pool_map, 1, 3000)


def large_tasks(ours: bool) -> Contender:
    return _pool_map(b"\1" * (1 << 20), 16, ours)
