"""Shared values between processes: pickles, names, waiting, death, and how long memory stays."""

import asyncio
import ctypes
import multiprocessing
import pickle
import random
import signal
import weakref
import zlib
from multiprocessing import sharedctypes
from multiprocessing.reduction import ForkingPickler
from pathlib import Path

import numpy as np
import pytest

import armsync
import ctypes_users
from armsync import Array, AtomicFloat, AtomicInt, LayoutError, Mutex, SharedBuffer, Value
from armsync._classes.values.constructors import make_value
from armsync._cli import main
from ctypes_users import Gauge, Point, Reading, Slotted
from garbage import collect_garbage
from support import blocked_task, run, run_child, scale

FRAME = 1920 * 1080 * 3


def again(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_every_form_reaches_a_child(method):
    context, items, memory = multiprocessing.get_context(method), Array("h", 2), SharedBuffer(16)
    things = {
        "locked": (locked := Value("d", 1)),
        "lock": locked.get_lock(),
        "passed": Value("i", 1, lock=Mutex()),
        "bare": Value("q", 1, lock=False),
        "swapped": Value(ctypes.c_int16.__ctype_be__, 1),
        "gauge": Gauge(b"volts"),
        "point": Value(Point),
        "bare point": Value(Point, lock=False),
        "slotted": Value(Slotted, lock=False),
        "text": Array("c", 8),
        "frame": Array("B", FRAME),
        "grid": Array(ctypes.c_int * 3, 2, lock=False),
        "obj": items.get_obj(),
        "bytes": memory,
        "inside": AtomicFloat.from_buffer(memory.buf, 8),
    }
    run_child(context, ctypes_users.change, things)
    assert {things[name].value for name in ("locked", "passed", "bare", "swapped", "gauge")} == {2}
    assert (things["point"].y, things["bare point"].y, things["slotted"].x) == (1, 2, 3)
    assert (things["grid"][1][2], items[0], memory.buf[0]) == (4, 5, 6)
    assert (things["text"].value, things["inside"].load()) == (b"volts", 0.5)
    assert bytes(things["frame"].get_obj()) == bytes([7]) * FRAME


def test_a_pool_takes_and_returns_them():
    total = Value("i")
    with multiprocessing.get_context("fork").Pool(2) as pool:
        results = pool.map(ctypes_users.add_one, [total] * 40, chunksize=1)
    assert total.value == 40 and [each[:] for each in results] == [[1]] * 40


def test_a_type_that_the_standard_library_shares_too_still_pickles_at_any_time():
    theirs, ours, q = sharedctypes.RawValue("d"), Value("d", lock=False), armsync.Queue()
    q.put(ours)
    for number, other in enumerate([q.get(), pickle.loads(ForkingPickler.dumps(ours))], 1):
        other.value = number
        assert ours.value == number
    with pytest.raises(RuntimeError, match="inheritance"):
        ForkingPickler.dumps(theirs)


@pytest.mark.python_alone
def test_and_if_the_standard_library_shares_it_later_it_reaches_children_and_queues():
    ours, q = (Value("h", lock=False), Array("h", 1, lock=False)), armsync.Queue()
    sharedctypes.RawValue("h"), sharedctypes.RawArray("h", 1)
    run_child(multiprocessing.get_context("spawn"), ctypes_users.add_and_send_back, *ours, q)
    q.put(ours)
    for number, numbers in q.get_many(2):
        number.value += 1
        numbers[0] += 1
    assert (ours[0].value, ours[1][0]) == (3, 3)


def test_an_address_never_leaves_by_pickle():
    text = make_value(ctypes.c_char_p, (b"for this process and its forks",), True)
    for thing in (text, text.get_obj()):
        with pytest.raises(TypeError, match="address"):
            pickle.dumps(thing)
    assert text.value.startswith(b"for this")


def test_a_pickle_is_refused_where_its_structure_differs(monkeypatch):
    pickles = [pickle.dumps(Value(Point, lock=lock)) for lock in (True, False)]
    fields = {"_fields_": [("x", ctypes.c_int64), ("y", ctypes.c_int32)]}
    monkeypatch.setattr(ctypes_users, "Point", type("Point", (ctypes.Structure,), fields))
    for data in pickles:
        with pytest.raises(LayoutError, match="same definition"):
            pickle.loads(data)


def test_a_pickle_names_no_type_whose_width_varies():
    assert b"c_long" not in pickle.dumps([Value("q"), Value("i"), Array("Q", 2, lock=False)])


def test_no_update_is_lost(start):
    value, items, rounds = Value("q"), Array("d", 2), scale(5000, 300)

    def add():
        for _ in range(rounds):
            with value.get_lock():
                value.value += 2**32 + 1
            with items:
                items[:] = [each + 1 for each in items[:]]
            first, second = items[:]
            assert first == second

    for job in [start(add) for _ in range(3)]:
        job.result()
    assert (value.value, items[1]) == (3 * rounds * (2**32 + 1), 3 * rounds)


# Names.


def structure(*fields, **attributes):
    return type("Other", (ctypes.Structure,), {**attributes, "_fields_": fields})


def test_attaching_with_another_type_is_refused(name):
    Value("q", 5, name=name)
    assert Value(ctypes.c_int64, 6, name=name).value == Value(name=name, lock=False).value == 5
    for other in ("Q", "d", "i", ctypes.c_int64.__ctype_be__, structure(("x", ctypes.c_int64))):
        with pytest.raises(LayoutError, match="created with the type int64, not"):
            Value(other, name=name)


def test_a_structure_is_known_by_its_fields(name):
    x, y = Point._fields_
    Value(Point, 1.5, 2, name=name)
    assert Value(structure(x, y), name=name).y == 2
    for other in [
        structure(y, x),
        structure(x, ("z", y[1])),
        structure(x, ("y", ctypes.c_uint32)),
        structure(x, (*y, 5)),
        structure(x, y, _pack_=1, _layout_="ms"),
    ]:
        with pytest.raises(LayoutError, match="created with a structure that differs"):
            Value(other, name=name)
    with pytest.raises(LayoutError, match="pass its ctypes type"):
        Value(name=name)


def test_type_codes_are_as_documented(name):
    stored = {
        ctypes.c_uint16.__ctype_be__: 0x17502,
        ctypes.c_bool: 0x6201,
        structure(("x", ctypes.c_double), ("rgb", ctypes.c_uint8 * 3)): 2**32
        + zlib.crc32(b"{x@0:6608,rgb@8:7501*3}16"),
        structure(("a", ctypes.c_int32, 3), ("b", ctypes.c_int32, 4)): 2**32
        + zlib.crc32(b"{a@0.0.3:6904,b@0.3.4:6904}4"),
    }
    for ctype, code in stored.items():
        value = Value(ctype, name=name)
        assert int.from_bytes(Path("/dev/shm", name).read_bytes()[40:48], "little") == code
        value.unlink()


def test_an_array_supplies_what_is_left_out(name):
    Array("c", b"abc", name=name)
    assert Array(name=name).value == Array("c", name=name).raw == Array("c", b"xyz", name=name)[:]
    assert Value(ctypes.c_char * 3, name=name).value == b"abc"
    with pytest.raises(LayoutError, match="length 3, not length 4"):
        Array("c", 4, name=name)


def test_every_handle_must_use_the_same_lock(name):
    Value("d", 1.5, lock=Mutex(), name=name)
    with pytest.raises(LayoutError, match="a lock passed in, not its own lock"):
        Value("d", name=name)
    assert Value("d", lock=False, name=name).value == 1.5


def test_a_bad_first_value_leaves_no_object(name):
    with pytest.raises(TypeError):
        Array("i", [1, "two"], name=name)
    assert not Path("/dev/shm", name).exists()


def test_inspect_shows_the_value_and_the_holder_without_waiting(name, crew, capsys):
    speed = Value("d", 1.5, name=name)
    holder = crew.holding(speed.acquire)
    assert main(["inspect", name]) == 0
    printed = capsys.readouterr().out
    assert "float64 value=1.5" in printed and f"holder {holder.pid}" in printed


# Waiting and death.

ACCESSES = {
    "read": (lambda: Value("d"), lambda v: v.value),
    "write": (lambda: Value("d"), lambda v: setattr(v, "value", 1.0)),
    "field": (lambda: Value(Point), lambda v: v.x),
    "slice": (lambda: Array("d", 3), lambda a: a[:]),
    "copy": (lambda: Array("B", 3), lambda a: a.__setitem__(slice(None), b"abc")),
}
every_access = pytest.mark.parametrize(("make", "access"), ACCESSES.values(), ids=ACCESSES)


@every_access
def test_an_access_waits_for_a_holder_and_outlives_it(make, access, crew):
    shared = make()
    holder = crew.holding(shared.acquire)
    with pytest.warns(armsync.OwnerDiedWarning):
        waiter = crew.thread(access, shared).asleep()
        assert not any(bytes(shared.get_obj())) and not shared.acquire(timeout=0.001)
        holder.kill()
        waiter.result()
    assert not shared.get_lock().locked()


@every_access
def test_closing_ends_the_wait_of_an_access(make, access, crew, no_slices):
    shared = make()
    shared.acquire()
    waiter = crew.thread(access, shared).asleep()
    shared.close()
    with pytest.raises(ValueError, match="closed"):
        waiter.result()


def test_a_holder_that_drops_its_handle_is_not_taken_for_dead(name, crew):
    crew.holding(lambda: (Value("d", name=name).acquire(), collect_garbage(), Mutex()))
    assert not Value("d", name=name).acquire(False)


def test_ctrl_c_at_any_instant_leaves_it_free(crew):
    def hammer():
        value = Value("d")
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for attempt in range(scale(200, 40)):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 1e-5 + attempt * scale(1e-6, 5e-5))
                while True:
                    value.value = value.value
                    with value:
                        value.value += 1
            assert not value.get_lock().locked()

    crew.process(hammer).result()


def test_tasks_exclude_each_other():
    async def add(value):
        async with value:
            seen = value.value
            await asyncio.sleep(0)
            value.value = seen + 1

    async def main():
        value = Value("i")
        assert await value.acquire_async()
        first = await blocked_task(add(value))
        value.release()
        await asyncio.gather(first, *(add(value) for _ in range(9)))
        return value.value

    assert run(main()) == 10


# How long memory stays.

VIEWS = {
    "ctypes": (lambda size: Array("B", size), lambda a: a.get_obj()),
    "a field": (lambda size: Array(Reading, size // 32), lambda a: a[1].rgb),
    "memoryview": (lambda size: Array("B", size), lambda a: memoryview(a.get_obj()).cast("B")),
    "as_array": (lambda size: Array("B", size), lambda a: np.ctypeslib.as_array(a.get_obj())),
    "buf": (SharedBuffer, lambda b: b.buf[1:]),
    "frombuffer": (SharedBuffer, lambda b: np.frombuffer(b.buf, np.uint8)),
    "from_buffer": (SharedBuffer, lambda b: armsync.AtomicArray.from_buffer(b, bits=8)),
}


@pytest.mark.parametrize("size", [64, 200_000], ids=["in an arena", "alone"])
@pytest.mark.parametrize(("make", "view_of"), VIEWS.values(), ids=VIEWS)
def test_a_view_keeps_the_memory_and_is_the_last_to(make, view_of, size):
    shared = make(size)
    view, place = view_of(shared), weakref.ref(shared._place)
    view[0] = 9
    shared.close()
    del shared
    others = [make(size) for _ in range(3)]  # Would zero the slot, or take the addresses.
    assert view[0] == 9 and [view_of(other)[0] for other in others] == [0] * 3
    del view
    assert place() is None


@pytest.mark.parametrize(
    "access",
    [
        lambda items, one: items.__setitem__(0, one),
        lambda items, one: items.__setitem__(slice(one), b"\1"),
        lambda items, one: items[:one],
    ],
)
def test_an_operand_may_close_it(access, name, crew):
    class Treacherous:
        def __index__(self):
            items.close()
            return 1

    items = Array("B", 8, name=name)  # Its only handle, so the mapping would go.
    access(items, Treacherous())
    assert crew.thread(Array(name=name).acquire, False).result()


def test_closing_inside_with_still_releases(crew):
    value = Value("d")
    other = again(value)
    with pytest.raises(KeyError), value:
        value.close()
        raise KeyError
    assert crew.thread(other.acquire, False).result()


def test_a_cycle_through_a_value_is_collected():
    point = Value(Point, lock=armsync.RecursiveMutex())
    point.get_obj().owner = point
    point.get_lock()._on_owner_died = point.__repr__
    place = weakref.ref(point._place)
    del point
    collect_garbage()
    assert place() is None


# Objects inside a SharedBuffer.


@pytest.mark.parametrize(
    "home",
    [
        lambda memory: (memory, 16),
        lambda memory: (memory.buf[8:], 8),
        lambda memory: (np.frombuffer(memory.buf, np.uint32).reshape(4, 2)[2], 0),
        lambda memory: ((ctypes.c_char * 16).from_buffer(memory.buf, 12), 4),
    ],
)
def test_what_is_inside_a_buffer_pickles_and_has_no_name(home, name):
    memory, decoy = SharedBuffer(32, name=name), SharedBuffer(32)
    inside = AtomicInt.from_buffer(*home(memory), bits=16, signed=False)
    other = again(inside)
    other.store(0xFFFF)
    assert bytes(memory) == bytes(16) + b"\xff\xff" + bytes(14) and bytes(decoy) == bytes(32)
    assert (inside.name, other.name, other.load()) == (None, None, 0xFFFF)


def test_a_pickle_of_what_is_inside_keeps_the_whole_slot():
    counter = AtomicInt.from_buffer(SharedBuffer(16), 8)
    counter.store(5)
    data = pickle.dumps(counter)
    del counter
    others = [SharedBuffer(16) for _ in range(3)]
    assert pickle.loads(data).exchange(6) == 5 and not any(map(any, map(bytes, others)))


def test_a_mutex_inside_a_buffer_recovers(crew):
    lock = Mutex.from_buffer(SharedBuffer(8).buf, 4)
    holder = crew.holding(lambda: again(lock).acquire())
    assert not lock.acquire(False)
    holder.kill()
    with pytest.warns(armsync.OwnerDiedWarning), lock:
        assert lock.owner_died


def test_a_buffer_is_zeros_and_refuses_what_does_not_fit():
    assert (len(SharedBuffer(0)), bytes(SharedBuffer(5).buf)) == (0, bytes(5))
    with pytest.raises(ValueError, match="too short"):
        AtomicInt.from_buffer(SharedBuffer(12).buf, 8)
    with pytest.raises(TypeError, match="read-only"):
        AtomicInt.from_buffer(SharedBuffer(8).buf.toreadonly())
    for size, error in ((-1, ValueError), (2**60, ValueError), (1.0, TypeError), (None, TypeError)):
        with pytest.raises(error, match="size"):
            SharedBuffer(size)


def test_a_loop_that_makes_and_drops_objects_keeps_one_arena(crew):
    def loop():
        segment = weakref.ref(Value("d")._place.segment)
        kept = all(Value("d")._place.segment is segment() for _ in range(3))
        for _ in range(3):
            again(Value("d"))  # Another process might now know of it.
        return kept, Value("d")._place.segment is segment()

    assert crew.process(loop).result() == (True, True)


def test_the_kept_arena_goes_once_it_is_spent_and_no_child_has_it(crew):
    def loop():
        segment = weakref.ref(SharedBuffer(60_000)._place.segment)
        in_child = crew.process(lambda: segment() is None).result()
        for _ in range(5):  # It has four slots.
            again(SharedBuffer(60_000))
        return in_child, segment() is None

    assert crew.process(loop).result() == (True, True)


def test_from_buffer_finds_its_own_among_many_that_come_and_go():
    choice, buffers, closed = random.Random(1), [], []
    for _ in range(400):
        buffers.append(armsync.SharedBuffer(choice.choice([8, 100, 128, 5000])))
        if choice.random() < 0.4:  # Its memory goes to a later one, while the handle is kept.
            closed.append(buffers.pop(choice.randrange(len(buffers))))
            closed[-1].close()
    buffers += [pickle.loads(pickle.dumps(each)) for each in buffers[:20]]
    for number, buffer in enumerate(buffers):
        offset = (len(buffer) - 4) // 4 * 4
        inside = armsync.AtomicInt.from_buffer(buffer.buf[offset:], bits=32)
        pickle.loads(pickle.dumps(inside)).store(number)
        assert buffer.buf[offset:].cast("i")[0] == number
    with pytest.raises(TypeError, match="caller's buffer"):
        pickle.dumps(armsync.AtomicInt.from_buffer(bytearray(8)))
