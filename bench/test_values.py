"""Value, Array and AtomicFloat against multiprocessing's Value and Array."""

import compileall
import ctypes
import multiprocessing
import time
from functools import partial

import numpy as np
import pytest

import armsync
from measure import contended, fork, statement
from report import FASTEST

FRAME = 640 * 480 * 3
INCREMENT = "with it.get_lock(): it.value += 1"


class Pose(ctypes.Structure):
    _fields_ = [("x", ctypes.c_double), ("y", ctypes.c_double), ("heading", ctypes.c_float)]


def against_theirs(race, work, name, contender, target=1):
    """`contender` makes one from either constructor."""
    constructors = {name: getattr(armsync, name), f"mp.{name}": getattr(fork, name)}
    contenders = {label: contender(make) for label, make in constructors.items()}
    race(f"{name}, {work}", contenders, {name: {FASTEST: target}})


def once(action):
    """A contender for what is too slow to repeat."""

    def run():
        started = time.perf_counter()
        action()
        return time.perf_counter() - started

    return run


def test_adding(race):
    contenders = {
        "Value": statement(INCREMENT, armsync.Value("d")),
        "AtomicFloat": statement("it.fetch_add(1.0)", armsync.AtomicFloat()),
        "mp.Value": statement(INCREMENT, fork.Value("d")),
    }
    targets = {"Value": {FASTEST: 3}, "AtomicFloat": {FASTEST: 3}}
    race("Value, `+= 1` under its lock, or `fetch_add`", contenders, targets)


def test_adding_in_four_processes(race):
    def locked(value, counter):
        for _ in range(100):
            with value.get_lock():
                value.value += 1

    def atomic(number, counter):
        for _ in range(100):
            number.fetch_add(1.0)

    contenders = {
        "Value": contended(locked, partial(armsync.Value, "d"), counts=False),
        "AtomicFloat": contended(atomic, armsync.AtomicFloat, counts=False),
        "mp.Value": contended(locked, partial(fork.Value, "d"), counts=False),
    }
    targets = {"Value": {FASTEST: 3}, "AtomicFloat": {FASTEST: 3}}
    race("Value, the same in 4 processes", contenders, targets)


@pytest.mark.parametrize(
    ("work", "name", "arguments", "code"),
    [
        ("read", "Value", ["d"], "it.value"),
        ("write", "Value", ["d"], "it.value = 1.5"),
        ("read and write a field", "Value", [Pose], "it.x = it.y"),
        ("read and write an item", "Array", ["d", 100], "it[3] = it[7]"),
        ("read and write 6 items", "Array", ["d", 100], "it[:6] = it[6:12]"),
        ("read 10,000 items", "Array", ["d", 10_000], "it[:]"),
    ],
)
def test_access(race, work, name, arguments, code):
    against_theirs(race, work, name, lambda make: statement(code, make(*arguments)))


def test_assigning_a_frame(race):
    frame = np.arange(FRAME).astype(np.uint8)

    def contender(make):
        array = make("B", FRAME)
        return once(lambda: array.__setitem__(slice(None), frame))

    against_theirs(race, "`a[:] = frame`, 900 KiB", "Array", contender)


@pytest.mark.parametrize(
    ("work", "name", "code"),
    [
        ("create and drop", "Value", "it('d', 1.5)"),
        ("the same with `lock=False`", "Value", "it('d', 1.5, lock=False)"),
        ("create and drop, 6 items", "Array", "it('d', 6)"),
        ("create and drop, 900 KiB", "Array", f"it('B', {FRAME})"),
    ],
)
def test_creating_and_dropping(race, work, name, code):
    against_theirs(race, work, name, partial(statement, code))


def test_creating_frames_to_keep(race):
    """Ours takes its pages at the first write, and theirs at creation, so this includes both."""

    def contender(make):
        kept = []

        def create():
            kept.append(make("B", FRAME))
            np.frombuffer(kept[-1].get_obj(), np.uint8).fill(1)

        return once(create)

    against_theirs(race, "create, fill and keep, 900 KiB", "Array", contender)


@pytest.mark.parametrize("method", ["forkserver", "spawn"])
def test_starting_a_child(race, method):
    """The server has imported both libraries, and a spawned child imports the one it is sent."""
    compileall.compile_dir(armsync.__path__[0], quiet=2)  # As installing it does.
    context = multiprocessing.get_context(method)
    context.set_forkserver_preload(
        ["armsync._classes.values.constructors", "multiprocessing.synchronize"]
    )

    def contender(make):
        def start():
            values = [make("d") for _ in range(20)]
            child = context.Process(target=id, args=(values,))
            child.start()
            child.join()
            assert child.exitcode == 0

        start()
        return once(start)

    contenders = {"Value": contender(armsync.Value), "mp.Value": contender(context.Value)}
    race(
        f"Value, create 20 for a child by {method}", contenders, {"Value": {FASTEST: 0}}, rounds=41
    )
