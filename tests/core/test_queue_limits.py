"""The elastic classes under large items, the limits of a process, and stopped peers."""

import ctypes
import errno
import os
import random
import resource
import struct
import sys
from pathlib import Path

import pytest

import armsync
from support import (
    FREE_THREADED,
    QEMU_USER,
    as_root,
    memory_for,
    memory_of,
    python,
    scale,
    use_up_addresses,
    wait_until,
)

MIB = 1 << 20
HAZARDS = 1536  # docs/internals/format.md
NEVER_DIES = 1 << 28  # A token.
KINDS = [armsync.Queue, armsync.SpscQueue, armsync.Broadcast]
every_kind = pytest.mark.parametrize("cls", KINDS)


def ends_of(cls, maxsize, **keywords):
    writer = cls(maxsize, raw=True, **keywords)
    return writer, writer.subscribe() if cls is armsync.Broadcast else writer


def send(writer, reader, size):
    with writer.reserve(size) as view:
        view[-4:] = b"last"
    with reader.receive() as view:
        assert (len(view), view[-4:]) == (size, b"last")


def burst(writer, reader, count, size):
    for _ in range(count):
        with writer.reserve(size):
            pass
    for _ in range(count):
        with reader.receive():
            pass


def shrinks(writer, reader):
    def has_shrunk():
        for _ in range(300):
            send(writer, reader, 10)
        return memory_of(writer) <= 16 * MIB

    return wait_until(has_shrunk)


def mapped():
    lines = (line.split() for line in Path("/proc/self/maps").read_text().splitlines())
    spans = (fields[0].split("-") for fields in lines if "armsync" in "".join(fields[5:]))
    return sum(int(end, 16) - int(start, 16) for start, end in spans)


FAULTS_PER_GET = """
import resource, sys, armsync, numpy
kind, size = sys.argv[1], int(sys.argv[2])
frame = numpy.ones(size, numpy.uint8)
item = {"bytes": bytes(size), "array": frame, "record": {"number": 1, "frame": frame}}[kind]
q = armsync.Queue()
for number in range(70):
    if number == 20:
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    q.put(item)
    last = q.get()
print((resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before) / 50)
"""


@pytest.mark.skipif(
    QEMU_USER or FREE_THREADED or "ASAN_OPTIONS" in os.environ, reason="it counts glibc's faults"
)
@pytest.mark.parametrize(
    ("kind", "size"),
    [("bytes", 300_000), ("bytes", MIB), ("array", 640 * 480 * 3), ("record", 3_000_000)],
)
def test_a_stream_of_large_items_leaves_the_heap_as_it_is(kind, size):
    if sys.maxsize < 2**32 and size >= 512 << 10:
        pytest.skip("a 32-bit glibc maps every block of this size afresh")
    assert float(python("-c", FAULTS_PER_GET, kind, size).stdout) < 5


@every_kind
@pytest.mark.parametrize("has_a_name", [False, True])
def test_a_put_past_the_limit_on_file_size_leaves_it_as_it_was(cls, has_a_name, name, crew):
    def run():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20 * MIB, 20 * MIB))
        writer, reader = ends_of(cls, 4, name=name if has_a_name else None)
        writer.put(b"first")
        before = memory_of(writer)
        for size in (24 * MIB, 100 * MIB, 24 * MIB):
            with pytest.raises(OSError) as failure, writer.reserve(size):
                pass
            assert failure.value.errno == errno.EFBIG and memory_of(writer) == before
        assert reader.get() == b"first"
        for size in (10, 100_000, 8 * MIB):
            send(writer, reader, size)

    crew.process(run).result()


@every_kind
def test_a_file_that_cannot_grow_lends_its_large_cells_to_small_items(cls, name, crew):
    def run():
        writer, reader = ends_of(cls, 2, name=name)
        for _ in range(3):
            burst(writer, reader, 2, 24 * MIB)  # Past the hole that a new file ends in.
        size = os.fstat(writer._place.segment.fileno()).st_size
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
        send(writer, reader, 5000)

    crew.process(run).result()


@pytest.mark.parametrize(("cls", "cells"), list(zip(KINDS, (2, 2, 4), strict=True)))
def test_memory_follows_the_backlog_when_sizes_keep_changing(cls, cells):
    largest, draw = 6 * MIB, random.Random(1)
    sizes = [draw.randrange(50_000, largest) for _ in range(scale(3000, 150))]
    writer, reader = ends_of(cls, 2)
    for size in [*range(20_000, largest, 90_000), *sizes]:
        send(writer, reader, size)
        assert memory_of(writer) <= 16 * MIB + cells * largest * 9 // 8


@pytest.mark.skipif("ASAN_OPTIONS" in os.environ, reason="its malloc aborts where it would fail")
@every_kind
def test_the_addresses_of_a_drained_burst_serve_a_large_get(cls, crew):
    def run():
        writer, reader = ends_of(cls, 100)
        with memory_for(100 * MIB) as is_limited:
            burst(writer, reader, 60, MIB)
            with writer.reserve(24 * MIB):
                pass
            return is_limited and len(reader.get())

    assert (crew.process(run).result() or pytest.skip("qemu ignores RLIMIT_AS")) == 24 * MIB


@pytest.mark.skipif(sys.maxsize > 2**32, reason="only a 32-bit process runs out of addresses")
def test_a_32_bit_process_gets_the_addresses_of_one_queues_burst_for_another(crew):
    def run():
        first, second = armsync.Queue(100, raw=True), armsync.Queue(raw=True)
        _ballast = use_up_addresses(but=60 * MIB)
        burst(first, first, 40, MIB)
        with second.reserve(12 * MIB):
            pass
        return len(second.get())

    assert crew.process(run).result() == 12 * MIB


@every_kind
def test_a_reader_that_waits_unmaps_what_was_given_back(cls, crew):
    before = mapped()
    writer, reader = ends_of(cls, 100)
    crew.process(lambda: [writer.put(bytes(MIB)) for _ in range(40)]).result()
    assert all(len(reader.get()) == MIB for _ in range(40)) and mapped() - before > 40 * MIB

    def trickle():
        while memory_of(writer) > 16 * MIB:
            writer.put(b"more")
        writer.put(b"last")

    producer = crew.process(trickle)
    while reader.get() != b"last":
        pass
    producer.result()
    assert not armsync.wait([reader], 0.001)
    assert mapped() - before < 20 * MIB


@as_root
@every_kind
def test_holes_that_mlockall_has_refilled_go_back_again(cls, crew):
    if QEMU_USER or "ASAN_OPTIONS" in os.environ:
        pytest.skip("it would lock the emulator's or the sanitizer's memory too")
    writer, reader = ends_of(cls, 100)
    burst(writer, reader, 40, MIB)
    refill = armsync.Event()

    def bystander():
        """It has the slabs mapped, and does what mlockall and a core dump do to each."""
        refill.wait()
        for line in Path("/proc/self/maps").read_text().splitlines():
            start, end = (int(each, 16) for each in line.split()[0].split("-"))
            if "memfd:armsync" in line and end - start < 20 * MIB:
                ctypes.CDLL(None).mlock(ctypes.c_void_p(start), ctypes.c_size_t(end - start))

    process = crew.process(bystander)
    shrinks(writer, reader)
    refill.set(), process.result()
    if memory_of(writer) < 32 * MIB:
        pytest.skip("mlock was refused")
    assert shrinks(writer, reader)


@pytest.mark.parametrize("cls", [armsync.Queue, armsync.Broadcast])
def test_a_peer_that_is_stopped_inside_a_call_keeps_no_burst(cls):
    writer, reader = ends_of(cls, 8)
    body = memoryview(writer._place.segment)[writer._place.offset :]
    struct.pack_into("I", body, HAZARDS + 4, NEVER_DIES)
    for _ in range(2):
        burst(writer, reader, 3, 20 * MIB)
        assert memory_of(writer) > 60 * MIB and shrinks(writer, reader)
