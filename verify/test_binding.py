"""What each Python call reaches in the core, and that it touches only payloads that it owns."""

import inspect
import itertools
import mmap
import pickle
import types
from functools import partial

import pytest

import armsync
import sizes
import tours
from armsync import AtomicArray, AtomicFloat, AtomicInt, Order, arm
from armsync.mmio import Registers
from rules import atomic_operation
from spelling import BARRIERS, ORDERS, WIDTHS
from tours import TOURS, Tour

pytestmark = pytest.mark.timeout(300)


def go_on(spy, make, route):
    tour, thing = Tour(spy), make()
    other = pickle.loads(pickle.dumps(thing))  # It keeps the memory if the tour closes its handle.
    with spy.watching():
        route(tour, thing)
    other.close()
    return {name for cls, name in tour.visited if cls is type(thing)}


@pytest.mark.parametrize(("make", "route"), TOURS, ids=[make.func.__name__ for make, _ in TOURS])
def test_each_call_reaches_the_core_and_touches_only_what_it_owns(spy, make, route, count):
    visited = go_on(spy, make, route)
    assert tours.members(make.func) - visited == set(), "the tour leaves these out"
    count["Python calls watched"] += len(visited)


def test_every_class_is_watched():
    public = (getattr(armsync, name) for name in armsync.__all__)
    classes = {each for each in public if isinstance(each, type) and hasattr(each, "unlink")}
    assert classes == {make.func for make, _ in TOURS} | {AtomicInt, AtomicArray, AtomicFloat}


# Atomics.

OPERATIONS = {"fetch_sub": "add", "compare_exchange": "cas", "compare_exchange_weak": "cas_once"}
WAITING = {"wait", "wait_async", "notify_one", "notify_all"}
REFUSED = {"load": ("RELEASE", "ACQ_REL"), "store": ("ACQUIRE", "ACQ_REL")}


class Index:
    def __index__(self):
        return 1


def operation_of(method, signed):
    name = OPERATIONS.get(method, method.removeprefix("fetch_"))
    return ("s" if signed else "u") + name if name in ("min", "max") else name


def asking_for_each_order(call, operation):
    """Each way to call it, and the order that is then due, or None if it must be refused."""
    yield call, "SEQ_CST"
    for order in Order:
        due = None if order.name in REFUSED.get(operation, ()) else order.name
        yield partial(call, order), due
        yield partial(call, order=order), due


def check_orders(spy, call, operation, bits, first=()):
    checked = 0
    for asking, due in asking_for_each_order(call, operation):
        if due:
            asking()
        else:
            with pytest.raises(ValueError, match="takes Order"):
                asking()
        reached = [atomic_operation(name) for name in spy.take()]
        expected = [*first, (operation, due, bits)] * bool(due)
        assert reached == expected, f"{asking} reached {reached}"
        checked += 1
    return checked


def check_method(spy, atomic, method, bits, signed):
    """The binding has shortcuts for some operands, so it gets several."""
    call, index = getattr(atomic, method), (1,) * isinstance(atomic, AtomicArray)
    names = list(inspect.signature(call).parameters)
    assert names[-1] == "order", f"{method} needs a check of its own"
    operands = [(each,) * (len(names) - len(index) - 1) for each in (1, 100, Index(), -int(signed))]
    operation = operation_of(method, signed)
    return sum(
        check_orders(spy, partial(call, *index, *each), operation, bits) for each in operands
    )


def check_atomic(spy, atomic, bits, signed):
    index = (1,) * isinstance(atomic, AtomicArray)
    with spy.watching():
        methods = sorted(tours.members(type(atomic)) - WAITING)
        checked = sum(check_method(spy, atomic, method, bits, signed) for method in methods)
        if index:
            atomic[0] = atomic[-1]
            list(atomic)
            reached = {atomic_operation(name) for name in spy.take()}
            assert reached == {("load", "SEQ_CST", bits), ("store", "SEQ_CST", bits)}
        if bits >= 32:
            tour = Tour(spy)
            for wait in ("wait", "wait_async"):
                atomic.store(*index, 0)
                assert tour.call(atomic, wait, "atomic.changed", *index, 0, 0.001) is False
                assert tour.call(atomic, wait, "atomic.changed", *index, 1) is True
    return checked


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("bits", WIDTHS)
def test_each_atomic_call_reaches_the_order_that_was_asked_for(spy, bits, signed, count):
    shape = {"bits": bits, "signed": signed}
    atomics = [AtomicInt(**shape), AtomicArray(2, **shape)]
    atomics += [pickle.loads(pickle.dumps(atomic)) for atomic in atomics]
    atomics += [kind.from_buffer(mmap.mmap(-1, 16), **shape) for kind in (AtomicInt, AtomicArray)]
    for atomic in atomics:
        count["Python calls watched"] += check_atomic(spy, atomic, bits, signed)


def check_float(spy, atomic, method):
    """An update is a guess and then a swap, which is due even if it leaves the value as it was."""
    call, is_update = getattr(atomic, method), method.startswith("fetch_")
    operation = "cas" if is_update else operation_of(method, signed=True)
    guess = [("load", "RELAXED", atomic.bits)] * is_update
    arity = len(inspect.signature(call).parameters) - 1
    with spy.watching():
        return sum(
            check_orders(spy, partial(call, *[each] * arity), operation, atomic.bits, guess)
            for each in (0.0, -1, Index())
        )


@pytest.mark.parametrize("bits", [32, 64])
def test_each_call_of_a_float_reaches_the_order_that_was_asked_for(spy, bits, count):
    for atomic in (AtomicFloat(bits=bits), AtomicFloat.from_buffer(mmap.mmap(-1, 8), bits=bits)):
        for method in sorted(tours.members(AtomicFloat)):
            count["Python calls watched"] += check_float(spy, atomic, method)


def check_fences(spy):
    with spy.watching():
        return check_orders(spy, armsync.fence, "fence", 0)


def test_each_fence_reaches_the_order_that_was_asked_for(spy, count):
    count["Python calls watched"] += check_fences(spy)


# Bare instructions.


def check_barriers(spy):
    rows = {name: each.labels for name, each in spy.entries.items() if "option" in each.labels}
    rows = {name: row for name, row in rows.items() if row["name"] in BARRIERS}
    with spy.watching():
        for name, row in rows.items():
            options = [(row["option"],), (row["option"].upper(),)] if row["option"] else []
            for arguments in [*options, *[()] * (row["option"] in ("", "sy"))]:
                getattr(arm, row["name"])(*arguments)
                assert spy.take() == [name], f"{row['name']}{arguments} reached another"
    return rows


def test_each_barrier_reaches_the_option_that_was_asked_for(spy, count):
    rows = check_barriers(spy)
    assert len(rows) == 25
    count["Python calls watched"] += len(rows)


def test_device_memory_is_touched_only_between_barriers(spy, tmp_path):
    (tmp_path / "device").write_bytes(bytes(mmap.PAGESIZE))
    tour = Tour(spy)
    with Registers(str(tmp_path / "device"), mmap.PAGESIZE) as registers, spy.watching():
        for bits in (8, 16, 32):
            tour.call(registers, f"write{bits}", "instructions.device_write", 4, bits)
            assert tour.call(registers, f"read{bits}", "instructions.device_read", 4) == bits


# Mutants.


def caught_when_relaxed(spy, operation, bits, check):
    """Has the binding reach RELAXED in place of each other order in turn, and counts those."""
    names = {atomic_operation(name): name for name in spy.entries}
    stronger = [key for order in ORDERS[1:] if (key := (operation, order, bits)) in names]
    for key in stronger:
        weaker = spy.diverted(names[key], names[operation, "RELAXED", bits])
        with weaker, pytest.raises(AssertionError, match="RELAXED"):
            check()
    return len(stronger)


@pytest.mark.parametrize(("bits", "signed"), [(8, False), (64, True)])
def test_a_binding_that_weakens_any_order_is_caught(spy, bits, signed, count):
    def check(method):
        atomic = AtomicInt(bits=bits, signed=signed)
        with spy.watching():
            check_method(spy, atomic, method, bits, signed)

    for method in sorted(tours.members(AtomicInt) - WAITING):
        caught = caught_when_relaxed(
            spy, operation_of(method, signed), bits, partial(check, method)
        )
        assert caught >= 2
        count["mutants caught"] += caught


def test_a_binding_that_weakens_a_floats_update_is_caught(spy, count):
    check = partial(check_float, spy, AtomicFloat(), "fetch_max")
    assert caught_when_relaxed(spy, "cas", 64, check) == 4
    count["mutants caught"] += 4


def test_a_binding_that_touches_a_value_without_its_lock_is_caught(spy, count):
    value = armsync.Value("d", lock=types.SimpleNamespace(acquire=int, release=int))
    lending = spy.lending_under("recursive.lock", "recursive.unlock")
    with pytest.raises(AssertionError, match="had not lent it"), spy.watching(), lending:
        value.value = 1.0
    count["mutants caught"] += 1


def test_a_binding_that_weakens_a_fence_is_caught(spy, count):
    assert caught_when_relaxed(spy, "fence", 0, partial(check_fences, spy)) == 4
    count["mutants caught"] += 4


@pytest.mark.parametrize(
    ("make", "route"), [(armsync.Mutex, tours.mutex), (armsync.Semaphore, tours.semaphore)]
)
def test_a_binding_that_looks_without_acquiring_is_caught(spy, make, route, count):
    load = "atomic.widths[2].load"
    with spy.diverted(f"{load}[1]", f"{load}[0]"), pytest.raises(AssertionError, match="RELAXED"):
        go_on(spy, make, route)
    count["mutants caught"] += 1


def test_a_binding_that_weakens_a_barriers_option_is_caught(spy, count):
    names = {(row["name"], row["option"]): name for name, row in check_barriers(spy).items()}
    weaker = spy.diverted(names["dmb", "ish"], names["dmb", "ishst"])
    with weaker, pytest.raises(AssertionError, match="reached another"):
        check_barriers(spy)
    count["mutants caught"] += 1


@pytest.mark.parametrize("leg", [tours.moving_items, tours.lending])
@pytest.mark.parametrize(("kind", "part"), [(armsync.Queue, "mpmc"), (armsync.SpscQueue, "spsc")])
@pytest.mark.parametrize(
    ("mutant", "complaint"),
    [
        ("reads_after_finishing", "after it had given it up"),
        ("writes_after_publishing", "after it had given it up"),
        ("writes_before_reserving", "had not lent it"),
    ],
)
def test_a_binding_that_touches_a_slot_it_does_not_own_is_caught(
    spy, mutant, complaint, kind, part, leg, count
):
    with spy.mutated(part, mutant), pytest.raises(AssertionError, match=complaint):
        go_on(spy, partial(kind, 2, buffer_size=8 * len(tours.HUGE)), partial(leg, part=part))
    count["mutants caught"] += 1


@pytest.mark.parametrize("mutant", ["reads_after_finishing", "writes_after_publishing"])
def test_a_binding_that_touches_a_cell_it_does_not_own_is_caught(spy, mutant, count):
    with spy.mutated("elastic_mpmc", mutant), pytest.raises(AssertionError, match="given it up"):
        go_on(spy, partial(armsync.Queue, 2), partial(tours.moving_items, part="elastic_mpmc"))
    count["mutants caught"] += 1


def test_the_thresholds_are_found_in_the_source():
    assert {1024, 4096, 64 << 10, 128 << 10, 4 << 20} <= set(sizes.THRESHOLDS)


@pytest.mark.parametrize("encoding", range(3))
def test_a_late_touch_is_caught_between_any_two_thresholds(spy, encoding, count):
    def route(tour, q):
        tours.every_size(tour, q, q, "mpmc")

    likely = [each for each in sizes.THRESHOLDS if each % 64 == 0]
    for over, up_to in itertools.pairwise([0, *likely, 1 << 30]):
        only = {"only_encoding": encoding, "only_over": over, "only_up_to": up_to}
        late = spy.mutated("mpmc", "reads_some_after_finishing", **only)
        with late, pytest.raises(AssertionError, match="after it had given it up"):
            go_on(spy, partial(armsync.Queue, buffer_size=8 * len(tours.HUGE)), route)
        count["mutants caught"] += 1


@pytest.mark.parametrize(("kind", "part"), [(armsync.Queue, "mpmc"), (armsync.SpscQueue, "spsc")])
def test_the_fast_path_is_taken_and_a_late_copy_is_caught(spy, kind, part, count):
    route = partial(tours.hurrying, part=f"elastic_{part}")
    for raw in (False, True):
        go_on(spy, partial(kind, raw=raw), route)
    late = spy.mutated(f"fast_{part}", "receives_too_late")
    with late, pytest.raises(AssertionError, match="had not lent it"):
        go_on(spy, kind, route)
    count["mutants caught"] += 1


def test_a_binding_that_touches_a_node_it_does_not_own_is_caught(spy, count):
    late = spy.mutated("stack", "copies_after_linking")
    with late, pytest.raises(AssertionError, match="after it had given it up"):
        go_on(spy, partial(armsync.Stack, 1, item_size=len(tours.HUGE)), tours.stack)
    count["mutants caught"] += 1
