"""A view that is on loan never changes, whatever writers and other holders do."""

import os
import random
import sys

import numpy as np
import pytest

import armsync
from support import (
    Flag,
    hang,
    in_small_dev_shm,
    memory_of,
    scale,
    use_up_addresses,
    use_up_descriptors,
    wait_until,
)

MIB = 1 << 20
FRAME = 100_000

every_lender = pytest.mark.parametrize("kind", ["Queue", "Broadcast", "Latest"])


def ends_of(kind, **options):
    """The object, how to write to it, and how to make a reader."""
    if kind == "Latest":
        thing = armsync.Latest(**options)
        return thing, thing.set, lambda: thing
    thing = getattr(armsync, kind)(2, **options)
    return thing, thing.put, getattr(thing, "subscribe", lambda: thing)


def frame_of(number, size=FRAME):
    return np.full(size // 4, number, np.uint32)


def pass_through(put, reader, count=12, size=FRAME):
    for _ in range(count):
        put(frame_of(0, size))
        reader.get()


def kept_from_receive(reader):
    with reader.receive() as view:
        return np.frombuffer(view, np.uint32)


def kept_from_get(reader):
    return np.frombuffer(reader.get(copy=False), np.uint32)


@pytest.mark.parametrize("size", [8, 4096, 4100, FRAME])
@pytest.mark.parametrize("keep", [kept_from_receive, kept_from_get])
@pytest.mark.parametrize("kind", ["Queue", "SpscQueue", "Broadcast", "Latest"])
def test_an_array_keeps_its_item_and_outlives_the_handle(kind, keep, size):
    thing, put, new_reader = ends_of(kind, raw=True)
    reader, kept = new_reader(), []
    for number in range(1, 11):
        put(frame_of(number, size))
        kept.append(keep(reader))
        pass_through(put, reader, 40 if size < FRAME else 4, size)
    reader.close(), thing.close()
    assert [set(each.tolist()) for each in kept] == [{number} for number in range(1, 11)]


@pytest.mark.parametrize("kind", ["Queue", "SpscQueue", "Broadcast"])
def test_a_kept_array_keeps_its_pages_when_memory_runs_out(kind, crew):
    def run():
        _, put, new_reader = ends_of(kind, raw=True, name="frames")
        reader = new_reader()
        put(frame_of(1, 2 * MIB))
        kept = kept_from_receive(reader)
        pass_through(put, reader, 70, 8)
        with open("/dev/shm/filler", "ab", 0) as filler, pytest.raises(OSError, match="space"):
            while True:
                filler.write(bytes(65536))
        with pytest.raises(OSError, match="no room"):
            put(bytes(300_000))
        total = int(kept.sum())
        del kept
        put(bytes(300_000))
        return total

    assert in_small_dev_shm(crew, "8m", run) == MIB // 2


@every_lender
def test_past_the_limit_it_copies_and_other_readers_go_on(kind, crew):
    _, put, new_reader = ends_of(kind)
    reader, kept = new_reader(), []
    for number in range(300):
        put(frame_of(number, 20_000))
        kept.append(reader.get(copy=False))
    assert 300 - 128 <= reader.copied <= 300 - 64
    assert [int(each[-1]) for each in kept] == [*range(300)]
    assert not any(each.flags.writeable or each.ctypes.data % 64 for each in kept)
    other = new_reader()
    put("for another")
    assert crew.process(other.get).result() == "for another"
    kept.clear()
    reader, before = new_reader(), reader.copied if kind != "Broadcast" else 0
    put(frame_of(1))
    assert reader.get(copy=False)[0] == 1 and reader.copied == before


def test_a_reader_that_is_refused_clears_the_pins_of_the_dead(crew):
    newest, kept = armsync.Latest(), []
    newest.set(b"item")
    crew.holding(lambda: kept.extend(newest.get(copy=False) for _ in range(200))).kill()
    for _ in range(10):
        assert newest.get(copy=False) == b"item"
    assert newest.copied <= 1


@pytest.mark.parametrize("first_to_go", ["parent", "killed parent", "child"])
@every_lender
def test_a_fork_shares_a_loan_until_both_have_let_go(kind, first_to_go, crew):
    thing, put, new_reader = ends_of(kind)
    forked, overrun, verdict = Flag(), Flag(), armsync.Queue()

    def hold():
        reader = new_reader()
        put(frame_of(7, 20 * MIB))
        kept = reader.get(copy=False)
        is_child = os.fork() == 0
        if is_child == (first_to_go == "child"):
            if first_to_go != "killed parent":
                del kept
            forked.set()
            os._exit(0) if is_child else hang()
        overrun.wait()
        is_whole = kept.min() == kept.max() == 7
        del kept
        verdict.put(is_whole)
        os._exit(0)

    parent = crew.process(hold)
    try:
        forked.wait()
        if first_to_go == "killed parent":
            parent.kill()
        reader = new_reader()
        pass_through(put, reader, 4, 20 * MIB)
    finally:
        overrun.set()
    assert verdict.get(timeout=60)
    wait_until(lambda: pass_through(put, reader, 64, 8) or memory_of(thing) < 16 * MIB)


def test_a_loans_token_is_listed_as_no_process(crew):
    q = armsync.Queue()
    q.put(b"item")
    kept = q.get(copy=False)
    crew.process(int).result()
    assert [pid for _, pid in q._place.segment.peers()] == [os.getpid()] and kept == b"item"


@every_lender
def test_a_fork_with_no_descriptor_left_still_keeps_the_item(kind, crew):
    def run():
        _, put, new_reader = ends_of(kind)
        reader, overrun = new_reader(), armsync.Event()
        put(frame_of(7))
        kept = reader.get(copy=False)
        use_up_descriptors()
        if (child := os.fork()) == 0:
            os._exit(int(not overrun.wait(60) or kept.min() != 7))
        del kept
        pass_through(put, reader)
        overrun.set()
        return os.waitpid(child, 0)[1]

    assert crew.process(run).result() == 0


@every_lender
def test_random_kills_stops_and_forks_of_holders_change_no_view(kind, crew):
    thing, put, new_reader = ends_of(kind)
    serial, checked, changed = (armsync.AtomicInt() for _ in range(3))

    def writer():
        while True:
            put(frame_of(serial.fetch_add(1), 400_000))

    def check(kept):
        for number, frame in kept:
            changed.fetch_add(int((frame[::4000] != number).any()))

    def holder():
        reader, kept, rng = new_reader(), [], random.Random(os.getpid())
        while True:
            frame = reader.get(copy=False)
            kept = [*kept[-3:], (frame[0], frame)]
            check(kept)
            checked.fetch_add(1)
            if rng.randrange(20) == 0:
                if (child := os.fork()) == 0:
                    os.sched_yield(), check(kept), os._exit(0)
                kept.clear()
                os.waitpid(child, 0)

    writers, holders = [crew.process(writer) for _ in "ab"], [crew.process(holder) for _ in "ab"]

    def progress(steps):
        goal = checked.load() + steps
        wait_until(lambda: checked.load() >= goal)

    for kill in range(scale(300, 30)):
        progress(random.randrange(1, 6))
        if kill % 10 == 0:
            holders[0].stop(), progress(20), holders[0].resume()
        victim = random.randrange(2)
        assert holders[victim].kill() < 0
        holders[victim] = crew.process(holder)
    assert all(each.kill() < 0 for each in writers + holders) and changed.load() == 0
    reader = new_reader()
    while kind == "Queue" and not reader.empty():
        reader.get()
    wait_until(lambda: pass_through(put, reader, 64, 8) or memory_of(thing) < 16 * MIB)


@every_lender
def test_random_kills_of_holders_leave_no_memory_behind(kind, crew):
    """The frames of the dead would come to far more than an object keeps in reserve."""
    thing, put, new_reader = ends_of(kind)
    kept = []

    def hold():
        reader = new_reader()
        for number in range(2):
            put(frame_of(number, MIB))
            kept.append(reader.get(copy=False))

    for _ in range(scale(1000, 20)):
        crew.holding(hold).kill()
    assert memory_of(thing) < 16 * MIB


@pytest.mark.skipif(sys.maxsize > 2**32, reason="only a 32-bit process runs out of addresses")
def test_a_32_bit_process_holds_a_frame_while_others_come_and_go(crew):
    def run():
        q = armsync.Queue(raw=True)
        q.put(frame_of(7, 4 * MIB))
        kept = kept_from_get(q)
        _ballast = use_up_addresses(but=100 * MIB)
        for size in (20, 5, 24, 28, 32, 12, 36, 40):  # A put needs the last item's slab too.
            with q.reserve(size * MIB):
                pass
            assert len(q.get(copy=False)) == size * MIB
        return int(kept[-1]), q.copied

    assert crew.process(run).result() == (7, 0)


@every_lender
def test_a_loan_keeps_only_its_own_slab_mapped(kind):
    def mapped():
        with open("/proc/self/maps") as maps:
            ranges = [line.split()[0].split("-") for line in maps if "memfd:armsync" in line]
        return sum(int(end, 16) - int(start, 16) for start, end in ranges)

    _, put, new_reader = ends_of(kind)
    reader = new_reader()
    put(frame_of(7))
    kept, before = reader.get(copy=False), mapped()
    pass_through(put, reader, 1, 30 * MIB)
    assert mapped() - before > 29 * MIB
    wait_until(lambda: pass_through(put, reader, 64, 8) or mapped() - before < MIB)
    assert kept[-1] == 7
