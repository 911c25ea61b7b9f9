"""A process of the first release, built from git, beside one of this."""

import asyncio
import pickle
import subprocess
import sys

import pytest

import armsync
from catalog import ENTRIES
from support import PATIENCE, ROOT, blocked_task, python, run, wait_until

pytestmark = [pytest.mark.packaging, pytest.mark.timeout(900)]

COMMIT = "6acbaa2"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Starts a script on that release, with the catalog and `name` at hand."""
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
    assert archive.returncode == 0, f"this needs a clone that has commit {COMMIT}"
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    python("setup.py", "build_ext", "--inplace", cwd=folder, timeout=None, CFLAGS="-O1 -g0")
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


def test_it_opens_what_this_one_stores(released, name):
    for kind, entry in ENTRIES.items():
        entry.change(thing := entry.make(name=name + kind))
        thing.close()
    script = """
for kind, entry in catalog.ENTRIES.items():
    assert entry.changed(entry.make(name=name + kind, create=False)), kind
"""
    output(released(script, name))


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


@pytest.mark.parametrize("cls", ["Queue", "SpscQueue"])
def test_both_stream_through_the_queues_that_it_made(cls, released, name):
    script = f"""
there, back = armsync.{cls}(name=name + "a"), armsync.{cls}(2, buffer_size=2048, name=name + "b")
print(flush=True)
for _ in range(3000):
    back.put(there.get())
"""
    echo = released(script, name)
    echo.stdout.readline()
    there, back = (getattr(armsync, cls)(name=name + end) for end in "ab")
    assert there.buffer_size == 16 << 20 > there.max_item_size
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
