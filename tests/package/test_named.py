"""Named objects."""

import errno
import itertools
import os
import pickle
import signal
import sys
from pathlib import Path

import pytest

import armsync
from armsync import LayoutError, Mutex
from catalog import ENTRIES
from support import as_root, in_small_dev_shm, python

every_class = pytest.mark.parametrize("entry", ENTRIES.values(), ids=ENTRIES)


@every_class
def test_it_stays_until_unlinked_and_needs_no_sizes(entry, name, crew):
    with pytest.raises(FileNotFoundError, match=name):
        entry.make(name=name, create=False)
    crew.process(lambda: entry.change(entry.make(name=f"/{name}", create=True))).result()
    with pytest.raises(FileExistsError, match=name):
        entry.make(name=name, create=True)
    thing = entry.cls(name=name)
    assert thing.name == name and entry.changed(thing)
    thing.unlink()
    assert not os.path.exists(f"/dev/shm/{name}") and "closed" not in repr(thing)
    with pytest.raises(FileNotFoundError):
        thing.unlink()


@every_class
def test_another_kind_is_refused(entry, name):
    entry.make(name=name)
    for other in ENTRIES.keys() - {entry.cls.__name__}:
        with pytest.raises(LayoutError, match=f"holds a {entry.cls.__name__}, not a {other}"):
            ENTRIES[other].make(name=name)


def test_sizes_that_disagree_are_refused(name):
    armsync.Queue(5, buffer_size=4096, raw=True, name=name)
    q = armsync.Queue(name=name, raw=True)
    assert (q.maxsize, q.buffer_size, q.raw) == (5, 4096, True)
    for sizes, error in [
        ({"maxsize": 0}, "maxsize=5, not maxsize=0"),
        ({"buffer_size": 2**24}, "buffer_size=4096"),
        ({"raw": False}, "raw=True, not raw=False"),
    ]:
        with pytest.raises(LayoutError, match=error):
            armsync.Queue(name=name, **sizes)


def test_racing_creators_get_one_object_with_its_first_value(name, crew):
    gate = armsync.Barrier(4)

    def join(round_number):
        gate.wait()
        return armsync.AtomicInt(100, name=f"{name}.{round_number}").fetch_add(1)

    racers = [crew.process(lambda: [join(number) for number in range(30)]) for _ in range(4)]
    for seen in zip(*(racer.result() for racer in racers), strict=True):
        assert sorted(seen) == [100, 101, 102, 103]


@pytest.mark.python_alone
def test_a_creator_killed_at_any_line_leaves_a_whole_object_or_nothing(name, crew):
    def create(lines):
        def trace(frame, event, argument):
            nonlocal lines
            if not frame.f_code.co_filename.endswith(("/base.py", "/segment.py", "/semaphore.py")):
                return None
            if (lines := lines - 1) == 0:
                os.kill(os.getpid(), signal.SIGKILL)
            return trace

        sys.settrace(trace)
        armsync.Semaphore(3, name=name)

    for lines in itertools.count(1):
        status = crew.process(create, lines).reap()
        semaphore = armsync.Semaphore(3, name=name)
        assert semaphore.value == 3
        semaphore.unlink()
        if status == 0:
            break
    assert lines > 30 and not list(Path("/dev/shm").glob(f"{name}*"))


def test_a_process_that_attaches_and_exits_leaves_it_in_peace(name):
    armsync.AtomicInt(1, name=name)
    done = python(
        "-W", "error", "-c", f"import armsync; armsync.AtomicInt(name={name!r}).fetch_add(1)"
    )
    assert (armsync.AtomicInt(name=name, create=False).load(), done.stderr) == (2, "")


@pytest.mark.parametrize("content", [b"", b"hello" * 100, b"ARMSYNC\0", "fifo"])
def test_a_foreign_file_is_named_and_left_alone(content, name):
    path = Path("/dev/shm", name)
    os.mkfifo(path) if content == "fifo" else path.write_bytes(content)
    with pytest.raises(LayoutError, match=str(path)):
        Mutex(name=name)
    assert content == "fifo" or path.read_bytes() == content


@pytest.mark.parametrize("version", [0, 2, 3])
def test_another_format_version_is_refused(version, name):
    Mutex(name=name)
    with open(f"/dev/shm/{name}", "r+b") as file:
        os.pwrite(file.fileno(), bytes([version]), 8)
    with pytest.raises(LayoutError, match=f"format version {version}"):
        Mutex(name=name)


@pytest.mark.parametrize("target_exists", [True, False])
def test_a_symbolic_link_is_not_followed(target_exists, name):
    if target_exists:
        Mutex(name=f"{name}.real")
    os.symlink(f"/dev/shm/{name}.real", f"/dev/shm/{name}")
    with pytest.raises(OSError, match="symbolic"):
        Mutex(name=name)


@pytest.mark.parametrize("bad", ["", "/", "a/b", "//a", "a/", ".", "..", "a\0b", "x" * 256])
def test_bad_names(bad):
    with pytest.raises(ValueError, match="name"):
        Mutex(name=bad)


def test_bad_options(name):
    for options in (
        {"name": b"bytes"},
        {"name": name, "mode": 0o4755},
        {"name": name, "owner": "root"},
        {"create": False},
        {"owner": 0},
    ):
        with pytest.raises((TypeError, ValueError), match=list(options)[-1]):
            Mutex(**options)
    with pytest.raises(ValueError, match="no name"):
        Mutex().unlink()
    with pytest.raises(OverflowError):
        armsync.AtomicInt(300, bits=8, name=name)
    assert not os.path.exists(f"/dev/shm/{name}")


def test_the_mode_is_exact(name):
    Mutex(name=name), Mutex(name=f"{name}.open", mode=0o666)
    assert [os.stat(f"/dev/shm/{each}").st_mode & 0o777 for each in (name, f"{name}.open")] == [
        0o600,
        0o666,
    ]


@as_root
def test_another_users_object_needs_to_be_trusted(name, crew):
    Mutex(name=name)
    os.chown(f"/dev/shm/{name}", 4321, -1)
    for owner in (None, 1234):
        with pytest.raises(PermissionError, match="owner=4321"):
            Mutex(name=name, owner=owner)
    assert not Mutex(name=name, owner=4321).locked()
    with pytest.raises(PermissionError, match=name):
        crew.process(lambda: (os.setuid(1234), Mutex(name=name, owner=4321))).result()


def test_unlink_and_pickles_tell_a_new_object_from_the_old(name, crew):
    old = armsync.AtomicInt(1, name=name)
    old.unlink()
    new = armsync.AtomicInt(2, name=name)
    with pytest.raises(FileNotFoundError, match="another object"):
        old.unlink()
    assert [pickle.loads(pickle.dumps(atomic)).load() for atomic in (old, new)] == [1, 2]

    data = crew.process(lambda: pickle.dumps(armsync.AtomicInt(3, name=f"{name}.kept"))).result()
    assert pickle.loads(data).load() == 3
    pickle.loads(data).unlink()
    with pytest.raises(FileNotFoundError, match="unlinked"), pytest.warns(RuntimeWarning):
        pickle.loads(data)


def test_space_is_reserved_at_creation(name):
    armsync.Queue(name=name, buffer_size=16 << 20)
    status = os.stat(f"/dev/shm/{name}")
    assert status.st_blocks * 512 >= status.st_size


@as_root
def test_a_small_dev_shm_is_an_error_with_both_sizes(name, crew):
    def run():
        with pytest.raises(
            OSError, match=r"16777984 bytes are needed and /dev/shm has 1048576"
        ) as failure:
            armsync.SpscQueue(name=name, buffer_size=16 << 20)
        return failure.value.errno, os.listdir("/dev/shm")

    assert in_small_dev_shm(crew, "1m", run) == (errno.ENOSPC, [])
