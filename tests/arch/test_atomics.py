"""Every operation, width and order against plain Python, and then under races."""

import itertools
import mmap
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import armsync
from armsync import AtomicArray, AtomicInt, Order
from support import Crew, scale, two_cores

WIDTHS = [8, 16, 32, 64]
every_type = pytest.mark.parametrize(
    ("bits", "signed"), list(itertools.product(WIDTHS, [True, False]))
)
UPDATES = {
    "exchange": lambda old, new: new,
    "fetch_add": operator.add,
    "fetch_sub": operator.sub,
    "fetch_and": operator.and_,
    "fetch_or": operator.or_,
    "fetch_xor": operator.xor,
    "fetch_min": min,
    "fetch_max": max,
}
LOAD_ORDERS = [Order.RELAXED, Order.ACQUIRE, Order.SEQ_CST]
STORE_ORDERS = [Order.RELAXED, Order.RELEASE, Order.SEQ_CST]


def limits(bits, signed):
    least = -(1 << bits - 1) if signed else 0
    return least, least + (1 << bits) - 1


def values(bits, signed):
    least, most = limits(bits, signed)
    edges = [least, most, 0, 1, -1, most // 2, most // 2 + 1, 2**31, 2**32 - 1, 2**32, -(2**32)]
    return st.sampled_from([edge for edge in edges if least <= edge <= most]) | st.integers(
        least, most
    )


@every_type
@settings(max_examples=scale(100, 25))
@given(
    data=st.data(),
    guard=st.sampled_from([b"\x00", b"\xff", b"\xa5"]),
    index=st.integers(1, 8),
    as_array=st.booleans(),
)
def test_every_operation_matches_the_model(bits, signed, data, guard, index, as_array):
    old, operand, other = (data.draw(values(bits, signed)) for _ in range(3))
    size, memory = bits // 8, mmap.mmap(-1, 96)
    if as_array:
        atomic, where = AtomicArray.from_buffer(memory, bits=bits, signed=signed), (index,)
    else:
        atomic, where = AtomicInt.from_buffer(memory, index * size, bits=bits, signed=signed), ()

    def image(value):
        return (guard * (index * size) + (value % 2**bits).to_bytes(size, "little")).ljust(
            96, guard
        )

    def run(method, *arguments):
        memory[:] = image(old)
        return getattr(atomic, method)(*where, *arguments), memory[:]

    for order in LOAD_ORDERS:
        assert run("load", order) == (old, image(old))
    for order in STORE_ORDERS:
        assert run("store", operand, order) == (None, image(operand))
    for order in Order:
        for method, model in UPDATES.items():
            assert run(method, operand, order) == (old, image(model(old, operand))), method
        for expected in (old, other, old ^ 1, old ^ 1 << bits - 2):
            outcome = (expected == old, old), image(operand if expected == old else old)
            assert run("compare_exchange", expected, operand, order) == outcome
            attempts = (run("compare_exchange_weak", expected, operand, order) for _ in range(100))
            assert (
                next(a for a in attempts if a == outcome or a != ((False, old), image(old)))
                == outcome
            )


@every_type
def test_an_operand_that_does_not_fit_changes_nothing(bits, signed):
    least, most = limits(bits, signed)
    atomic = AtomicInt(1, bits=bits, signed=signed)
    for method in [*UPDATES, "store"]:
        steps_down = not signed and method in ("fetch_add", "fetch_sub")
        for operand in (most + 1, -most - 1 if steps_down else least - 1, 10**5000):
            with pytest.raises(OverflowError, match=f"{least} to {most}"):
                getattr(atomic, method)(operand)
        with pytest.raises(TypeError):
            getattr(atomic, method)(1.0)
    with pytest.raises(OverflowError):
        AtomicInt(most + 1, bits=bits, signed=signed)
    assert (atomic.fetch_add(-1), atomic.fetch_sub(-most), atomic.fetch_add(np.int8(1))) == (
        1,
        0,
        most,
    )
    assert atomic.load() == least


def test_bad_orders_and_widths_name_what_is_allowed():
    atomic = AtomicInt()
    for order in set(Order) - set(LOAD_ORDERS):
        with pytest.raises(ValueError, match="RELAXED, ACQUIRE or SEQ_CST"):
            atomic.load(order=order)
    for order in set(Order) - set(STORE_ORDERS):
        with pytest.raises(ValueError, match="RELAXED, RELEASE or SEQ_CST"):
            atomic.store(1, order=order)
    for call in (armsync.fence, atomic.load, lambda order: atomic.fetch_add(1, order)):
        with pytest.raises(ValueError, match="ACQ_REL"):
            call("seq_cst")
    with pytest.raises(ValueError, match="8, 16, 32 or 64"):
        AtomicInt(bits=24)
    for call in (lambda a: a.wait(0), AtomicInt.notify_one, AtomicInt.notify_all):
        with pytest.raises(ValueError, match="bits=32 or bits=64"):
            call(AtomicInt(bits=16))
    assert [armsync.fence(order=order) for order in Order] == [None] * 5


def test_an_array_is_indexed_like_a_list():
    array = AtomicArray(3, bits=8)
    array[0], array[-1] = 5, -6
    assert (len(array), list(array), array[-3], array.fetch_add(index=1, value=2)) == (
        3,
        [5, 0, -6],
        5,
        0,
    )
    for index in (3, -4, 2**70):
        with pytest.raises(IndexError):
            array[index]
    for mistake in (lambda: array[0:1], lambda: operator.delitem(array, 0), array.load):
        with pytest.raises(TypeError):
            mistake()
    assert list(AtomicArray(0)) == []
    assert list(reversed(array)) == [-6, 2, 5] and np.array(array).tolist() == [5, 2, -6]


@pytest.mark.parametrize("bits", [32, 64])
def test_notify_all_wakes_every_waiter(bits, start, no_slices):
    array = AtomicArray(2, bits=bits)
    array[1] = -1
    assert array.wait(1, 0) and not array.wait(1, -1, timeout=0)
    waiters = [start(array.wait, 1, -1).asleep() for _ in range(3)]
    array[1] = 0
    array.notify_all(1)
    assert all(waiter.result() for waiter in waiters)


@pytest.mark.parametrize("bits", WIDTHS)
@settings(max_examples=scale(5, 1))
@given(order=st.sampled_from(Order), processes=st.integers(2, 4))
def test_racing_processes_lose_no_update(bits, order, processes):
    array, rounds = AtomicArray(3, bits=bits, signed=False), scale(30_001, 10_001)
    gate = armsync.Barrier(processes)

    def race(me):
        gate.wait()
        for _ in range(rounds):
            array.fetch_add(0, 1, order)
            array.fetch_xor(1, 1 << me, order)
            swapped, seen = False, 0
            while not swapped:
                swapped, seen = array.compare_exchange_weak(2, seen, (seen + 3) % 2**bits, order)

    with Crew() as crew:
        for job in [crew.process(race, me) for me in range(processes)]:
            job.result()
    total = rounds * processes
    assert list(array) == [total % 2**bits, 2**processes - 1, 3 * total % 2**bits]


def test_a_64_bit_value_never_tears(crew):
    atomic = AtomicInt(0)

    def flip():
        while True:
            atomic.store(-1, Order.RELAXED), atomic.store(0, Order.RELAXED)

    crew.process(flip)
    seen = set()
    while len(seen) < 2:
        seen |= {atomic.load(Order.RELAXED) for _ in range(scale(1_000_000, 300_000))}
    assert seen == {0, -1}


@two_cores
def test_seq_cst_keeps_a_store_before_a_load():
    """In native loops: the time between two Python calls would hide the reordering."""
    (row,) = armsync.lab.litmus("SB seq_cst", rounds=scale(300_000, 100_000)).rows
    assert row.rounds > 0 and row.seen == 0


@every_type
@given(data=st.data())
def test_fetch_add_with_no_order_matches_the_model(bits, signed, data):
    """That form has a path of its own."""
    old, step = data.draw(values(bits, signed)), data.draw(values(bits, signed))
    atomic, least = AtomicInt(old, bits=bits, signed=signed), limits(bits, signed)[0]
    assert atomic.fetch_add(step) == old
    assert atomic.fetch_add(1) == (old + step - least) % 2**bits + least
    assert atomic.load() == (old + step + 1 - least) % 2**bits + least


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("bits", [8, 64])
def test_every_small_step_adds_itself_or_is_refused(bits, signed):
    """CPython's own small ints are read by their addresses, and the others by a call."""
    atomic, most = AtomicInt(bits=bits, signed=signed), 2 ** (bits - signed) - 1
    for step in [*range(-300, 1100), 2**31, 2**63 - 1, 2**63, -(2**63), 2**64, True]:
        atomic.store(0)
        if -most - signed <= step <= most:
            assert atomic.fetch_add(step) == 0
            assert atomic.load() == (step if signed else step % 2**bits)
        else:
            with pytest.raises(OverflowError, match="does not fit"):
                atomic.fetch_add(step)
