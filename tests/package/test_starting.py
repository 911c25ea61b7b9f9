"""Programs that start in any order, with other settings, and as other users."""

import asyncio
import ctypes
import grp
import os
import queue
import re
import warnings

import pytest

import armsync
from catalog import ENTRIES
from support import as_root, blocked_task, run, wait_until

REPLACEABLE = [armsync.Queue, armsync.JoinableQueue, armsync.SpscQueue]
REPLACEABLE += [armsync.Broadcast, armsync.Service]
every_replaceable = pytest.mark.parametrize("cls", REPLACEABLE)
TEAM, ONE, ANOTHER = 54321, 54322, 54323


def a_wait_on(thing):
    reader = thing.subscribe() if isinstance(thing, armsync.Broadcast) else thing
    return getattr(reader, "accept", None) or reader.get


@pytest.mark.parametrize("entry", ENTRIES.values(), ids=ENTRIES)
def test_open_waits_and_takes_the_creators_settings(entry, name, crew):
    first = [entry.arguments["typecode_or_type"]] if "typecode_or_type" in entry.arguments else []

    async def main():
        opening = await blocked_task(entry.cls.open_async(*first, name))
        return entry.make(name=name), await opening

    with pytest.raises(TimeoutError, match="start the program"):
        entry.cls.open(*first, name, 0)
    assert not os.path.exists(f"/dev/shm/{name}")
    made, opened = run(main())
    crew.process(lambda: entry.change(opened) and None).result()
    assert entry.changed(made) and made._shape == opened._shape and not made.replaced
    assert [peer.pid for peer in made.peers()] == [os.getpid()]


def test_open_passes_over_one_that_is_shut_down_and_has_nothing_left(name, crew):
    old = armsync.Queue(name=name)
    old.put("left"), old.shutdown()
    assert armsync.Queue.open(name, 0).get() == "left"
    opening = crew.thread(armsync.Queue.open, name)
    armsync.Queue(7, name=name, replace=True)
    assert opening.result().maxsize == 7
    with pytest.raises(armsync.LayoutError, match="holds a Queue"):
        armsync.Mutex.open(name)


@every_replaceable
def test_replace_keeps_one_that_is_as_asked_and_ends_any_other(cls, name, crew):
    old = cls(name=name, replace=True)
    waiter = crew.thread(a_wait_on(old)).asleep()
    assert not cls(name=name, replace=True).replaced and not old.replaced
    with pytest.raises(armsync.LayoutError, match="replace=True"):
        cls(raw=True, name=name)
    with warnings.catch_warnings(action="ignore"), pytest.raises(armsync.ShutDown):
        new = cls(raw=True, name=name, replace=True)
        waiter.result()
    assert old.replaced and cls.open(name, 0).raw
    new.shutdown()
    with pytest.raises(armsync.ShutDown, match="replace=True"):
        a_wait_on(cls(name=name))()
    with pytest.raises(queue.Empty):
        a_wait_on(cls(raw=True, name=name, replace=True))(timeout=0)


def test_racing_replacers_end_up_on_one_object(name, crew):
    def replace(maxsize):
        ready.wait()
        armsync.Queue(maxsize, name=name, replace=True).put(maxsize)

    armsync.Queue(name=name)
    for maxsize in range(4, 9):
        ready = armsync.Barrier(4)
        for racer in [crew.process(replace, maxsize) for _ in range(4)]:
            racer.result()
        assert armsync.Queue.open(name).get_many(9) == [maxsize] * 4


def test_replace_takes_the_place_of_our_files_alone(name):
    armsync.Mutex(name=name)
    armsync.Queue(name=name, replace=True).unlink()
    with open(f"/dev/shm/{name}", "w") as file:
        file.write("not ours")
    with pytest.raises(armsync.LayoutError, match="not an armsync object"):
        armsync.Queue(name=name, replace=True)
    with pytest.raises(TypeError, match="replace"):
        armsync.Mutex(name=name, replace=True)
    with pytest.raises(ValueError, match="leave create= out"):
        armsync.Queue(name=name, replace=True, create=True)


@pytest.mark.parametrize("awaits", [False, True])
def test_a_wait_on_a_handle_that_has_lost_its_name_warns_once(awaits, name):
    def wait(timeout):
        return run(old.wait_async(timeout)) if awaits else old.wait(timeout)

    old = armsync.Event(name=name)
    old.unlink()
    assert not old.replaced
    armsync.Event(name=name)
    with warnings.catch_warnings(action="error"):
        with pytest.raises(RuntimeWarning, match="another object"):
            wait(None)
        assert not wait(0.6)


def test_peers_are_the_live_processes(name, crew):
    lock, kept = armsync.Mutex(name=name), []
    other = crew.holding(lambda: kept.append(armsync.Mutex.open(name)))
    assert {peer.pid for peer in lock.peers()} == {os.getpid(), other.pid}
    assert all(peer.command for peer in lock.peers())
    other.kill()
    assert [peer.pid for peer in lock.peers()] == [os.getpid()]


def test_a_structure_that_differs_is_named_by_its_field(name):
    def reading(kind):
        fields = [("time", ctypes.c_double), ("celsius", kind), ("valid", ctypes.c_bool)]
        return type("Reading", (ctypes.Structure,), {"_fields_": fields})

    armsync.Value(reading(ctypes.c_float), name=name)
    with pytest.raises(armsync.LayoutError, match=f"field 'celsius'.*armsync rm {name}"):
        armsync.Value(reading(ctypes.c_int32), name=name)


def test_a_latest_knows_its_age(crew):
    newest = armsync.Latest()
    assert newest.age is None
    crew.process(newest.set, "stale").result()
    assert newest.get(max_age=600) == "stale"
    wait_until(lambda: newest.age > 0.3)
    with pytest.raises(queue.Empty):
        newest.get(timeout=0.001, max_age=0.3)

    async def main():
        waiting = await blocked_task(newest.get_async(max_age=0.3))
        while not waiting.done():
            newest.set("fresh")
            await asyncio.sleep(0.001)
        return await waiting

    assert run(main()) == "fresh"


# Several users.


def as_user(crew, user, groups, function):
    def become():
        os.setgroups(groups), os.setgid(user), os.setuid(user)
        ctypes.CDLL(None).prctl(4, 1, 0, 0, 0)  # PR_SET_DUMPABLE, as an exec would leave it.
        return function()

    return crew.process(become).result()


@as_root
def test_the_members_of_a_group_share_an_object(name, crew):
    def make(**options):
        return lambda: armsync.Queue(name=name, group=TEAM, **options).put("hello")

    with pytest.raises(PermissionError, match=f"not in group {TEAM}"):
        as_user(crew, ONE, [], make())
    as_user(crew, ONE, [TEAM], make())
    status = os.stat(f"/dev/shm/{name}")
    assert (status.st_gid, status.st_mode & 0o777) == (TEAM, 0o660)
    opened = as_user(crew, ANOTHER, [TEAM], lambda: armsync.Queue.open(name, group=TEAM).get())
    assert opened == "hello"
    with pytest.raises(PermissionError, match=f"owned by user {ONE}"):
        as_user(crew, ANOTHER, [TEAM], lambda: armsync.Queue.open(name))
    with pytest.raises(PermissionError, match=f"only user {ONE} can replace"):
        as_user(crew, ANOTHER, [TEAM], make(maxsize=5, replace=True))


def test_a_group_may_be_named(name):
    try:
        mine = grp.getgrgid(os.getegid()).gr_name
    except KeyError:
        pytest.skip("this process's group has no name")
    armsync.Event(name=name, group=mine, mode=0o640)
    assert os.stat(f"/dev/shm/{name}").st_mode & 0o777 == 0o640
    with pytest.raises(ValueError, match="no group called"):
        armsync.Event(name=name, group=name)


@as_root
def test_the_way_out_of_a_file_that_root_left_works(name, crew):
    armsync.Queue(name=name)
    with pytest.raises(PermissionError, match="a run under sudo") as caught:
        as_user(crew, ONE, [], lambda: armsync.Queue(name=name, replace=True))
    os.unlink(re.search(r"`sudo rm (\S+)`", str(caught.value))[1])
    assert as_user(crew, ONE, [], lambda: armsync.Queue(name=name).qsize()) == 0
