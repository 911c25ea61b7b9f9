"""Stored objects: those of released formats open, and damaged ones do no harm.

The files in format1/ must never be made again. Each is what a process left after it had applied the
catalog's change and exited; the queues then got ["pickled", PickleBuffer(b"beside it")] too.
Nor must those in format2/, which are elastic objects without the zeros at their ends; the Service
has the requests of two callers that were killed before they slept. In format3/, a dead process has
two of three permits.
"""

import contextlib
import functools
import gzip
import os
import queue
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import armsync
from catalog import ENTRIES
from support import scale

ONE_TO_MANY = ["Broadcast", "Latest"]
FORMAT_1 = [kind for kind in ENTRIES if kind not in (*ONE_TO_MANY, "Service")]


QUEUES = ["Queue", "SpscQueue", "JoinableQueue"]
HOLE = 64 << 20
FIXED_PARTS = {"Broadcast": 280_960, "Latest": 280_960, "Service": 333_824}


@functools.cache
def stored(kind, version=1):
    return gzip.decompress((Path(__file__).parent / f"format{version}" / f"{kind}.gz").read_bytes())


def restore(kind, version, name):
    path = Path("/dev/shm", name)
    path.unlink(missing_ok=True)
    path.write_bytes(stored(kind, version))
    if version == 2:
        os.truncate(path, FIXED_PARTS.get(kind, 268_032) + HOLE)
    return path


@functools.cache
def words_in_use(kind, version):
    image = stored(kind, version)
    pairs = (at for at in range(0, len(image) - 3, 8) if image[at : at + 8].strip(b"\0L"))
    return [at + half for at in pairs for half in (0, 4) if at + half + 4 <= len(image)]


@pytest.mark.parametrize("kind", FORMAT_1)
def test_format_1_opens_whole(kind, name):
    Path("/dev/shm", name).write_bytes(stored(kind))
    entry = ENTRIES[kind]
    thing = entry.make(name=name, create=False)
    assert entry.changed(thing)
    if "Queue" in kind:
        assert thing.get_many(9) == ["pickled", b"beside it"]
        for number in range(100):
            thing.put_nowait(bytes(number))
            assert thing.get_nowait() == bytes(number)


@pytest.mark.parametrize("kind", QUEUES)
def test_format_2_opens_whole(kind, name):
    restore(kind, 2, name)
    q = getattr(armsync, kind)(name=name, create=False)
    numbers = [b"%d" % number for number in range(300)]
    assert (q.maxsize, q.qsize()) == (1000, 304)
    assert q.get_many(1000) == [b"mark", "pickled", b"beside it", b"L" * 100_000, *numbers]
    for number in range(300):
        q.put_nowait(bytes(number * 1000))
        assert q.get_nowait() == bytes(number * 1000)


def test_a_stored_broadcast_opens_whole_with_its_dead_subscriber(name):
    restore("Broadcast", 2, name)
    channel = armsync.Broadcast(4, overflow="block", name=name, create=False)
    reader = channel.subscribe(history=4)
    assert [reader.get(False) for _ in range(4)] == [
        "pickled",
        b"beside it",
        b"L" * 100_000,
        b"mark",
    ]
    for number in range(300):
        channel.put_nowait(bytes(number * 1000))
        assert reader.get_nowait() == bytes(number * 1000)


def test_a_stored_latest_opens_whole(name):
    restore("Latest", 2, name)
    latest = armsync.Latest(name=name, create=False)
    assert latest.wait(0, 0) == (74, b"mark") and latest.age is None
    assert latest.set(b"next") == 75 and latest.age >= 0


def test_a_stored_service_opens_whole(name, crew):
    restore("Service", 2, name)
    service = armsync.Service(name=name, create=False)
    assert [service.accept(0).item for _ in range(2)] == ["pickled", b"L" * 100_000]
    crew.process(service.serve, len)
    assert [service.call(bytes(size)) for size in range(0, 9999, 99)] == [*range(0, 9999, 99)]


def test_stored_permits_open_whole(name):
    restore("BoundedSemaphore", 3, name)
    permits = armsync.BoundedSemaphore(3, recover=True, name=name, create=False)
    with pytest.warns(armsync.OwnerDiedWarning) as told:
        assert [permits.acquire(False) for _ in range(4)] == [True, True, True, False]
    assert len(told) == 2


def exercise(thing):
    """Everything that can be done without waiting for long."""
    calls = [lambda: repr(thing)]
    if isinstance(thing, armsync.RWLock):
        calls += [
            lambda side=side: side.acquire(timeout=1e-4) and side.release()
            for side in (thing.read(), thing.write())
        ]
    elif isinstance(thing, armsync.Condition):
        # Damage to its lock's word could leave the retaking to wait for ever, so it gets another.
        thing._lock = armsync.Mutex()
        calls += [thing.acquire, lambda: thing.wait(0), thing.notify, thing.notify_all]
    elif isinstance(thing, armsync.Barrier):
        memoryview(thing._place.segment)[256:260] = bytes(4)  # Its mutex, for the same reason.
        calls += [lambda: thing.wait(0), thing.reset, lambda: thing.wait(0), thing.abort]
    elif isinstance(thing, armsync.Stack):
        calls += [thing.pop, lambda: thing.push(b"12345678")] * 6 + [thing.pop] * 6
    elif isinstance(thing, armsync.Broadcast | armsync.Latest):
        readers, put = [], getattr(thing, "put_nowait", None) or thing.set

        def look():
            if not readers:
                readers.append(thing if hasattr(thing, "get") else thing.subscribe(history=4))
            with readers[0].receive(False) as view:
                return bytes(view), repr(readers)

        calls += [look, *(lambda size=size: put(bytes(size)) for size in (0, 2000, 100_000))] * 4
    elif isinstance(thing, armsync.Service):

        def answer():
            with contextlib.suppress(Exception):  # A damaged pickle may raise anything.
                thing.accept(0).reply(bytes(2000))

        calls += [
            answer,
            *(lambda size=size: thing.call(bytes(size), 1e-4) for size in (0, 2000)),
        ] * 4
        calls += [thing.shutdown]
    elif hasattr(thing, "receive"):

        def read():
            with thing.receive(False) as view:
                bytes(view)

        sizes = (0, 200, min(thing.max_item_size, 100_000))
        calls += [
            read,
            thing.full,
            *(lambda size=size: thing.put(b"\xff" * size, timeout=1e-4) for size in sizes),
        ] * 4
        calls += [lambda: thing.shutdown(True)]
    elif hasattr(thing, "acquire") and not hasattr(thing, "get_obj"):
        calls += [lambda: thing.acquire(timeout=1e-4), thing.release]
    else:
        calls += [lambda: ENTRIES[type(thing).__name__].changed(thing)]
    for call in calls:
        with contextlib.suppress(
            armsync.Error,
            armsync.ShutDown,
            queue.Full,
            queue.Empty,
            RuntimeError,
            OverflowError,
            MemoryError,
            OSError,
            ValueError,
        ):
            call()


words = st.sampled_from(
    [0, 1, 8, 2**31 - 1, 2**31, 2**32 - 8, 2**32 - 1, 2**26, 4096]
) | st.integers(0, 2**32 - 1)


# These follow indices that they read, so there is far more to try.
LINKED = [*QUEUES, "Stack"]


@pytest.mark.parametrize(
    ("kind", "version"),
    [
        *((kind, 1) for kind in LINKED),
        *((kind, 2) for kind in ("Queue", "SpscQueue", "Service", *ONE_TO_MANY)),
        ("BoundedSemaphore", 3),
    ],
)
@settings(max_examples=scale(300, 15))
@given(data=st.data(), while_open=st.booleans())
def test_damage_is_an_exception_or_a_value(kind, version, name, data, while_open):
    damage_and_exercise(kind, version, name, data, while_open)


@pytest.mark.parametrize("kind", [kind for kind in FORMAT_1 if kind not in LINKED])
@settings(max_examples=scale(40, 10))
@given(data=st.data(), while_open=st.booleans())
def test_so_is_damage_to_any_other_class(kind, name, data, while_open):
    damage_and_exercise(kind, 1, name, data, while_open)


def damage_and_exercise(kind, version, name, data, while_open):
    image, in_use = stored(kind, version), words_in_use(kind, version)
    places = st.sampled_from(in_use) | st.integers(0, (len(image) - 4) // 4).map(
        lambda index: 4 * index
    )
    damage = data.draw(st.lists(st.tuples(places, words), min_size=1, max_size=6))
    path = restore(kind, version, name)
    with (
        open(path, "r+b") as file,
        warnings.catch_warnings(),
        contextlib.suppress(armsync.LayoutError),
    ):
        warnings.simplefilter("ignore", armsync.OwnerDiedWarning)
        thing = ENTRIES[kind].cls(name=name) if while_open else None
        for offset, word in damage:
            os.pwrite(file.fileno(), word.to_bytes(4, "little"), offset)
        exercise(thing if while_open else ENTRIES[kind].cls(name=name))
    assert version == 2 or path.stat().st_size == len(image)


@pytest.mark.parametrize(
    ("kind", "offset", "call"),
    [
        ("SpscQueue", 256 + 512, "get"),  # A record's size.
        ("SpscQueue", 256 + 384, "get"),  # The head.
        ("Queue", 256 + 768 + 8 * 32 + 8, "get"),  # A descriptor's length.
        ("Queue", 256 + 768 + 4, "get"),  # An entry's block.
        ("Stack", 256, "pop"),
        ("Stack", 256 + 256 + 4, "pop"),
    ],
)
def test_an_index_or_length_out_of_range_is_a_layout_error(kind, offset, call, name):
    image = bytearray(stored(kind))
    image[offset : offset + 4] = b"\xf8\xff\xff\xff"
    Path("/dev/shm", name).write_bytes(image)
    with pytest.raises(armsync.LayoutError, match="damaged"):
        getattr(ENTRIES[kind].cls(name=name), call)()


@pytest.mark.parametrize("change", [-1, 1])
def test_a_file_of_the_wrong_length_is_refused(change, name):
    image = stored("Queue")
    Path("/dev/shm", name).write_bytes(image.ljust(len(image) + 1)[: len(image) + change])
    with pytest.raises(armsync.LayoutError, match="damaged"):
        armsync.Queue(name=name)


@given(st.binary(max_size=40))
def test_a_damaged_table_of_parts_is_never_followed(table):
    q = armsync.SpscQueue(buffer_size=1024)
    q.put(b"\xff" + table)  # No table starts with so large a count.
    memoryview(q._place.segment)[q._place.offset + 512 + 4] = 2
    with pytest.raises(armsync.LayoutError):
        q.get()


def test_a_broken_link_does_not_send_a_subscriber_round_in_circles(name):
    with open(restore("Broadcast", 2, name), "r+b") as file:
        os.pwrite(file.fileno(), (1).to_bytes(4, "little"), 256 + 392_968)  # Item 73's link.
    with pytest.raises(armsync.LayoutError, match="damaged"):
        armsync.Broadcast(name=name).subscribe(history=1).get(False)
