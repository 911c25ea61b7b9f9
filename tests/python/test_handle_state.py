"""What a handle knows of its own: its name, its token, and what one of its threads is doing."""

import mmap
import os
import pickle
import warnings

import pytest

import armsync
from support import Flag

BODY = 256  # docs/internals/format.md


def mapped_by_hand(name):
    with open(f"/dev/shm/{name}", "r+b") as file:
        return mmap.mmap(file.fileno(), 0)


@pytest.mark.parametrize("holder_maps_by_hand", [True, False])
def test_a_live_holder_excludes_others_however_either_has_mapped_the_mutex(
    holder_maps_by_hand, name, crew
):
    memory = armsync.SharedBuffer(64, name=name)

    def lock(by_hand):
        place = (mapped_by_hand(name), BODY) if by_hand else (memory, 0)
        return armsync.Mutex.from_buffer(*place)

    kept = []
    crew.holding(lambda: kept.append(lock(holder_maps_by_hand)) or kept[0].acquire())
    for by_hand in (False, True):
        assert not lock(by_hand).acquire(timeout=0.05)


@pytest.mark.parametrize("side", ["reserve", "receive"])
def test_a_child_that_was_forked_inside_a_block_is_not_inside_it(side, crew):
    q, handed_over = armsync.SpscQueue(), Flag()
    q.put_many([b"first", b"second"])

    def take_over():
        handed_over.wait()
        q.put(b"third")
        return q.get_many(5)[-1]

    with q.reserve(1) if side == "reserve" else q.receive():
        child = crew.process(take_over)
    q.close()
    handed_over.set()
    assert child.result() == b"third"


def test_a_child_does_not_inherit_news_of_a_death(crew):
    lock, released = armsync.Mutex(), Flag()
    crew.holding(lock.acquire).kill()

    def take_cleanly():
        released.wait()
        with warnings.catch_warnings(action="error"), lock:
            return lock.owner_died

    with warnings.catch_warnings(action="ignore"), lock:
        assert lock.owner_died
        child = crew.process(take_cleanly)
    released.set()
    assert child.result() is False


@pytest.mark.parametrize("cls", [armsync.Mutex, armsync.Queue, armsync.Broadcast])
def test_its_name_is_the_one_that_it_was_opened_by(cls, name):
    first, other = cls(name=name), f"{name}-link"
    os.link(f"/dev/shm/{name}", f"/dev/shm/{other}")
    try:
        second = cls(name=other)
        assert (first.name, second.name) == (name, other)
        assert pickle.loads(pickle.dumps(second)).name == other
        second.unlink()
        assert os.path.exists(f"/dev/shm/{name}") and not os.path.exists(f"/dev/shm/{other}")
    finally:
        if os.path.exists(f"/dev/shm/{other}"):
            os.unlink(f"/dev/shm/{other}")
