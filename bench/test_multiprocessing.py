"""armsync.multiprocessing against the standard library, with nothing changed but the import."""

import concurrent.futures
import contextlib
import itertools
import multiprocessing
import os
import subprocess
import sys
import time
import timeit

import numpy as np
import pytest

import armsync.multiprocessing
from measure import statement

OURS, THEIRS = "armsync.multiprocessing", "multiprocessing"
MODULES = {OURS: armsync.multiprocessing, THEIRS: multiprocessing}
CONTEXTS = {name: module.get_context("fork") for name, module in MODULES.items()}
WORKERS = 2
PROGRAMS = 7  # Two processes of one program can differ by 5% for as long as they live.
STARTS = 6 * PROGRAMS  # Rounds. Most of a start is the interpreter's, so ratios are near 1.


@pytest.fixture
def against_theirs(race):
    """Races what `contender(name)` returns for each module. A capital keeps it off the chart."""
    return lambda work, contender, target=1, **options: race(
        work, {name: contender(name) for name in MODULES}, {OURS: {THEIRS: target}}, **options
    )


def timed(function, count):
    return lambda: timeit.timeit(function, number=1) / count


EVERYDAY = [
    ("Value('i')", "with it.get_lock(): it.value += 1", 3),
    ("Value('d')", "it.value", 1),
    ("Array('d', 100)", "it[5] = it[6]", 1),
    ("Lock()", "with it: pass", 1),
    ("Lock()", "it.acquire(timeout=1); it.release()", 1),
    ("RLock()", "it.acquire(); it.release()", 1),
    ("Semaphore()", "it.acquire(); it.release()", 1),
    ("BoundedSemaphore()", "with it: pass", 1),
    ("Event()", "it.is_set()", 1),
    ("Condition()", "with it: it.notify()", 1),
    ("Barrier(1)", "it.wait()", 1),
    ("Queue()", "it.put(1); it.get()", 1),
    ("JoinableQueue()", "it.put(1); it.get(); it.task_done()", 1),
    ("SimpleQueue()", "it.put(1); it.get()", 1),
]


@pytest.mark.parametrize(("make", "code", "target"), EVERYDAY)
def test_an_operation(against_theirs, make, code, target):
    def contender(name):
        return statement(code, eval(f"context.{make}", {"context": CONTEXTS[name]}))

    against_theirs(f"On `{make}`: `{code}`", contender, target)


@pytest.mark.parametrize(
    "make",
    [*dict.fromkeys(make for make, *_ in EVERYDAY[1:]), "RawValue('d')", "RawArray('d', 100)"],
)
def test_creation(against_theirs, make):
    against_theirs(f"Creating `{make}`", lambda name: statement(f"it.{make}", CONTEXTS[name]))


def identity(argument):
    return argument


ARRAYS = [np.ones(1 << 20, np.uint8)] * 40


@pytest.mark.parametrize(
    ("work", "items", "target"),
    [
        ("tiny tasks", range(3000), 2),
        ("1 MiB arrays there and back", ARRAYS, 5),
    ],
    ids=["tiny", "arrays"],
)
def test_map(against_theirs, work, items, target):
    with contextlib.ExitStack() as stack:

        def contender(name):
            pool = stack.enter_context(CONTEXTS[name].Pool(WORKERS))
            pool.map(identity, items, 1)
            return timed(lambda: pool.map(identity, items, 1), len(items))

        against_theirs(f"`Pool.map` of {work}, chunksize 1", contender, target)


def one_at_a_time(pool, count):
    return [pool.apply(identity, (number,)) for number in range(count)]


def all_at_once(pool, count):
    results = [pool.apply_async(identity, (number,)) for number in range(count)]
    return [result.get() for result in results]


@pytest.mark.parametrize(
    ("work", "submit", "count"),
    [
        ("One `Pool.apply` at a time", one_at_a_time, 300),
        ("Many `Pool.apply_async` at once", all_at_once, 2000),
    ],
    ids=["apply", "apply_async"],
)
def test_apply(against_theirs, work, submit, count):
    with contextlib.ExitStack() as stack:

        def contender(name):
            pool = stack.enter_context(CONTEXTS[name].Pool(WORKERS))
            return timed(lambda: submit(pool, count), count)

        against_theirs(work, contender)


@pytest.mark.parametrize(
    ("work", "items", "target"),
    [("tiny tasks", range(500), 1.5), ("1 MiB arrays there and back", ARRAYS, 3.5)],
    ids=["tiny", "arrays"],
)
def test_an_executor(against_theirs, work, items, target):
    with contextlib.ExitStack() as stack:

        def contender(name):
            module = MODULES[OURS] if name == OURS else concurrent.futures
            executor = module.ProcessPoolExecutor(WORKERS, CONTEXTS[name])
            stack.enter_context(executor)
            list(executor.map(identity, items))
            return timed(lambda: list(executor.map(identity, items)), len(items))

        against_theirs(f"ProcessPoolExecutor, {work}", contender, target)


# A program of its own, so that a child imports no more than a user's would.
PROGRAM = """
import sys, time
import {module} as mp

def answer(queue):
    queue.put(1)

def child():
    queue = mp.Queue()
    process = mp.Process(target=answer, args=(queue,))
    process.start()
    queue.get()
    process.join()

def send(*objects):
    process = mp.Process(target=id, args=(objects,))
    process.start()
    process.join()

def lock():
    send(mp.Lock())

def several():
    send(mp.Queue(), mp.Event(), mp.Lock(), mp.Value("d"))

def pool():
    pool = mp.Pool({workers})
    pool.map(abs, range(10))
    pool.close()
    pool.join()

if __name__ == "__main__":
    mp.set_start_method(sys.argv[1])
    for line in sys.stdin:
        started = time.perf_counter()
        globals()[line.strip()]()
        print(time.perf_counter() - started, flush=True)
"""


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Byte code is cached, as an installed package's is."""
    cached = {"PYTHONPYCACHEPREFIX": str(tmp_path_factory.mktemp("bytecode"))}
    return os.environ | cached | {"PYTHONDONTWRITEBYTECODE": ""}


@pytest.mark.parametrize("method", ["fork", "forkserver", "spawn"])
@pytest.mark.parametrize(
    ("function", "work"),
    [
        ("child", "A child that puts one item"),
        ("several", "A child with a queue, an event, a lock and a value"),
        ("lock", "A child with only a lock"),
        ("pool", f"A `Pool({WORKERS})` for one `map`"),
    ],
    ids=["child", "several", "lock", "pool"],
)
def test_start_up(against_theirs, environment, tmp_path, method, function, work):
    with contextlib.ExitStack() as stack:

        def contender(name):
            path = tmp_path / f"uses_{name}.py"
            path.write_text(PROGRAM.format(module=name, workers=WORKERS))
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            command = [sys.executable, path, method]
            programs = itertools.cycle(
                stack.enter_context(subprocess.Popen(command, env=environment, **pipes))
                for _ in range(PROGRAMS)
            )

            def once():
                program = next(programs)
                print(function, file=program.stdin, flush=True)
                return float(program.stdout.readline())

            for _ in range(PROGRAMS):
                once()
            return once

        against_theirs(f"{work}, from start to end, under {method}", contender, 0, rounds=STARTS)


@pytest.mark.parametrize(
    ("work", "use"),
    [
        ("creates a lock and a queue", "mp.Lock(); mp.Queue()"),
        ("runs one task in a pool", f"mp.Pool({WORKERS}).apply(abs, [1])"),
    ],
    ids=["objects", "pool"],
)
def test_a_whole_program(against_theirs, environment, work, use):
    def contender(name):
        def once():
            started = time.perf_counter()
            code = f"import {name} as mp; {use}"
            subprocess.run([sys.executable, "-c", code], env=environment, check=True)
            return time.perf_counter() - started

        once()
        return once

    against_theirs(f"A program that imports the module, and {work}", contender, 0, rounds=STARTS)
