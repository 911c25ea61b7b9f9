"""A process of each release, built from git, beside one of this."""

import asyncio
import itertools
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

import armsync
from catalog import ENTRIES
from instances import MEMBERS, RECORDS
from support import PATIENCE, ROOT, blocked_task, python, run, wait_until

pytestmark = [pytest.mark.compatibility, pytest.mark.timeout(900)]

COMMIT_OF_FORMAT = {1: "6acbaa2", 2: "5b48db0"}
RELEASED = {kind: entry for kind, entry in ENTRIES.items() if kind != "Service"}


def only_format(version):
    return pytest.mark.parametrize("version", [version])


@pytest.fixture(params=COMMIT_OF_FORMAT, ids=COMMIT_OF_FORMAT.values())
def version(request):
    return request.param


@pytest.fixture
def folder(version, tmp_path_factory):
    """That release's checkout, built in place."""
    commit = COMMIT_OF_FORMAT[version]
    folder = tmp_path_factory.getbasetemp() / commit
    if not folder.exists():
        folder.mkdir()
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
        assert archive.returncode == 0, f"this needs a clone that has commit {commit}"
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        python("setup.py", "build_ext", "--inplace", cwd=folder, timeout=None, CFLAGS="-O1 -g0")
    return folder


@pytest.fixture
def released(folder):
    """Starts a script on that release, with the catalog and `name` at hand."""
    started = []

    def start(script, name):
        prelude = (
            f"import sys; sys.path[:0] = ['{folder}/src', '{folder}/tests']; name = {name!r}\n"
            f"import armsync, catalog, pickle; assert armsync.__file__.startswith('{folder}')\n"
        )
        command = [sys.executable, "-c", prelude + script]
        started.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        process.kill(), process.communicate()


def output(process):
    printed = process.communicate(timeout=PATIENCE)[0]
    assert process.returncode == 0
    return printed


def test_every_name_argument_and_flag_of_it_is_still_here(released, name):
    source = (ROOT / "tests/release/surface.py").read_text()
    then, now = json.loads(output(released(source, name))), json.loads(python("-c", source).stdout)
    assert len(then) > 300 and "armsync bench --json" in then
    assert [key for key in then if key not in now] == []
    assert {key: now[key] for key in then if not accepts_the_calls_of(then[key], now[key])} == {}


def accepts_the_calls_of(old, new):
    """Each is None, or a list of parameters. Later ones may be added if they have defaults."""
    if old is None or new is None:
        return old is None
    by_position = [[each for each in side if each["positional"]] for side in (old, new)]
    names = {each["name"]: each for each in new}
    return (
        [each["name"] for each in by_position[0] if each["keyword"]]
        == [b["name"] for a, b in zip(*by_position, strict=False) if a["keyword"]]
        and len(by_position[1]) >= len(by_position[0])
        and all(
            each["name"] in names and names[each["name"]]["keyword"]
            for each in old
            if each["keyword"]
        )
        and {each["name"] for each in new if each["required"]}
        <= {each["name"] for each in old if each["required"]}
    )


def test_its_examples_run_on_this_one(folder):
    examples = sorted(folder.glob("examples/*.py"))
    assert len(examples) >= 3
    for example in examples:
        assert python(example, cwd=folder / "examples").stdout


def test_it_reads_plain_items_and_small_arrays(released, name):
    q = armsync.Queue(buffer_size=1 << 20, name=name)
    shared = [1.5, None]
    items = [7, -(2**63), "é", (shared, {"again": shared}), np.eye(3, dtype=np.float32)]
    q.put_many(items)
    script = "print(ascii(armsync.Queue(name=name).get_many(9)))"
    assert output(released(script, name)).decode().rstrip() == ascii(items)


@only_format(2)
@pytest.mark.parametrize("cls", ["Queue", "Broadcast"])
def test_frames_and_loans_work_beside_it(cls, released, name):
    script = f"""
import sys; sys.path.append('{ROOT}/tests')
import instances, numpy as np
there, back = armsync.{cls}(name=name + "a"), armsync.{cls}(name=name + "b")
there = there.subscribe() if hasattr(there, "subscribe") else there
print(flush=True)
for _ in range(40):
    back.put(there.get())
"""
    there, back = (getattr(armsync, cls)(4, name=name + end) for end in "ab")
    reader = back.subscribe(maxsize=1) if cls == "Broadcast" else back
    echo, kept = released(script, name), []
    echo.stdout.readline()
    for number, record in zip(range(40), itertools.cycle(RECORDS)):
        image = np.full((100, 301, 3), number, "u1")[:, 1:]
        there.put(record([image, image.T], [MEMBERS, np.float32(number), number % 2 and {1}]))
        kept.append(reader.get(timeout=PATIENCE, copy=False))
        assert type(kept[-1]) is record and kept[-1].second[:2] == [MEMBERS, number]
    for number, item in enumerate(kept):
        assert [each.shape for each in item.first] == [(100, 300, 3), (3, 300, 100)]
        assert all((each == number).all() and each.ctypes.data % 64 == 0 for each in item.first)
    output(echo)


@only_format(2)
def test_its_writers_heed_a_loan_and_wait_for_no_subscriber_with_a_maxsize(released, name, crew):
    frames = armsync.Broadcast(2, overflow="block", name=name)
    newest = frames.subscribe(maxsize=1)
    frames.put(b"kept" * 9999)
    kept = newest.get(copy=False)
    crew.process(int).result()
    script = "frames = armsync.Broadcast(name=name)\nfor _ in range(50): frames.put(bytes(39996))"
    output(released(script, name))
    assert kept == b"kept" * 9999 and newest.get() == bytes(39996) and newest.missed == 49


def test_its_pickles_of_named_objects_load(released, name):
    script = """
objects = {kind: entry.make(name=name + kind) for kind, entry in catalog.ENTRIES.items()}
catalog.change_all(objects.values())
objects["with options"] = armsync.Barrier(1, print, 3.0, name=name)
sys.stdout.buffer.write(pickle.dumps(objects))
"""
    objects = pickle.loads(output(released(script, name)))
    assert objects.pop("with options").wait() == 0
    assert [kind for kind, thing in objects.items() if ENTRIES[kind].changed(thing)] == [*objects]


@only_format(2)
def test_its_pickles_of_values_parts_and_subscriptions_load(released, name):
    script = """
import ctypes, ctypes_users
frames = armsync.Broadcast(name=name + "frames")
buffer = armsync.SharedBuffer(16, name=name + "buffer")
objects = [
    armsync.Value("i", 7, lock=False, name=name + "bare"),
    armsync.Array("d", [1, 2], lock=False, name=name + "bare array"),
    armsync.Array("c", b"text", name=name + "text"),
    armsync.Value(ctypes_users.Point, 3, 4, name=name + "point"),
    armsync.Value("i", 5, lock=armsync.Mutex(name=name + "lock"), name=name + "locked"),
    armsync.AtomicInt.from_buffer(buffer.buf, 8),
    frames.subscribe(),
]
objects[5].store(9), frames.put("frame")
pickle.dump(objects, sys.stdout.buffer), sys.stdout.flush(), input()
"""
    bare, numbers, text, point, locked, part, frames = pickle.load(released(script, name).stdout)
    assert (bare.value, numbers[:], text.value, point.y) == (7, [1, 2], b"text", 4)
    assert (locked.value, locked.get_lock().name) == (5, name + "lock")
    assert (part.load(), frames.get_nowait()) == (9, "frame")


@only_format(2)
def test_it_loads_the_pickles_of_this_one_and_its_own_are_loaded(released, name):
    """Anonymous objects, as when a program is upgraded while it runs."""
    script = """
catalog.change_all(pickle.load(sys.stdin.buffer))
objects = [entry.make() for entry in catalog.ENTRIES.values()]
catalog.change_all(objects)
pickle.dump(objects, sys.stdout.buffer), sys.stdout.flush(), input()
"""
    other, ours = released(script, name), [entry.make() for entry in RELEASED.values()]
    pickle.dump(ours, other.stdin), other.stdin.flush()
    for thing in *pickle.load(other.stdout), *ours:
        assert ENTRIES[type(thing).__name__].changed(thing), thing


@only_format(2)
def test_its_typed_program_runs_on_this_one(folder):
    assert python(folder / "tests/multiprocessing_/typed_program.py").stdout.endswith("True\n9\n")


def test_it_opens_what_this_one_stores(released, name):
    for kind, entry in ENTRIES.items():
        entry.change(thing := entry.make(name=name + kind))
        thing.close()
    script = """
for kind, entry in catalog.ENTRIES.items():
    assert entry.changed(entry.make(name=name + kind, create=False)), kind
"""
    output(released(script, name))


@only_format(1)
@pytest.mark.parametrize("cls", ["Queue", "SpscQueue", "JoinableQueue"])
def test_it_refuses_an_elastic_queue_cleanly(cls, released, name):
    q = getattr(armsync, cls)(name=name)
    q.put("still there")
    script = f"""
try:
    armsync.{cls}(name=name)
except armsync.LayoutError as error:
    print(error)
"""
    assert b"has format version 2; this armsync reads 1" in output(released(script, name))
    assert q.get_nowait() == "still there"


@only_format(1)
@pytest.mark.parametrize(
    "kind", ["AtomicFloat", "SharedBuffer", "Value", "Array", "Broadcast", "Latest"]
)
def test_it_refuses_a_kind_that_it_does_not_know(kind, released, name):
    ENTRIES[kind].change(thing := ENTRIES[kind].make(name=name))
    script = """
try:
    armsync.AtomicInt(name=name)
except armsync.LayoutError as error:
    print(error)
"""
    printed = output(released(script, name))
    assert b"which this armsync does not know" in printed or b"has format version 2" in printed
    assert ENTRIES[kind].changed(thing)


def test_it_refuses_a_service_and_recovering_permits(released, name):
    armsync.Service(name=name + "a")
    things = [armsync.BoundedSemaphore(2, recover=True, name=each) for each in (name + "b", None)]
    script = """
pickles = pickle.load(sys.stdin.buffer)
calls = [lambda: armsync.Queue(name=name + "a"), lambda: armsync.BoundedSemaphore(name=name + "b")]
for call in *calls, *(lambda each=each: pickle.loads(each) for each in pickles):
    try:
        call()
    except (armsync.LayoutError, AttributeError, ImportError):
        print("refused")
"""
    other = released(script, name)
    pickle.dump([pickle.dumps(thing) for thing in things], other.stdin), other.stdin.flush()
    assert output(other).split() == [b"refused"] * 4


@pytest.mark.parametrize("cls", ["Queue", "SpscQueue"])
def test_both_stream_through_the_queues_that_it_made(cls, version, released, name):
    script = f"""
there, back = armsync.{cls}(name=name + "a"), armsync.{cls}(2, buffer_size=2048, name=name + "b")
print(flush=True)
for _ in range(3000):
    back.put(there.get())
"""
    echo = released(script, name)
    echo.stdout.readline()
    there, back = (getattr(armsync, cls)(name=name + end) for end in "ab")
    assert there.buffer_size == 16 << 20
    assert (there.max_item_size < there.buffer_size) == (version == 1)
    items = [[number, bytes(number % 300)] for number in range(3000)]
    there.put_many(items)
    assert [back.get(timeout=PATIENCE) for _ in items] == items
    output(echo)


def test_each_keeps_the_other_out_and_recovers_from_it(released, name, crew):
    mutex = armsync.Mutex(name=name, on_owner_died=lambda _: None)
    holder = crew.holding(mutex.acquire)
    script = """
mutex = armsync.Mutex(name=name, on_owner_died=id)
print(mutex.acquire(False), flush=True)
print(mutex.acquire() and mutex.owner_died, flush=True)
input()
"""
    other = released(script, name)
    assert other.stdout.readline() == b"False\n"
    holder.kill()
    assert other.stdout.readline() == b"True\n" and not mutex.acquire(False)
    other.kill()
    assert mutex.acquire(timeout=PATIENCE) and mutex.owner_died


def test_both_meet_at_a_barrier_even_after_a_withdrawal(released, name):
    barrier = armsync.Barrier(3, name=name)

    async def main():
        leaver = await blocked_task(barrier.wait_async())
        script = "barrier = armsync.Barrier(name=name)\nfor _ in range(200): barrier.wait()"
        other = released(script, name)
        wait_until(lambda: barrier.n_waiting == 2)
        leaver.cancel()
        await asyncio.wait([leaver])
        for _ in range(200):
            await asyncio.gather(barrier.wait_async(), barrier.wait_async())
        return other

    output(run(main()))
