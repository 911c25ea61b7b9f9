"""Locks, semaphores, conditions, events and barriers, where they differ from armsync's own."""

import contextlib
import copy
import multiprocessing
import pickle
import re
import threading

import pytest

import armsync.multiprocessing
from support import Flag, hang

LOCKS = ["Lock", "RLock", "Semaphore", "BoundedSemaphore", "Condition"]


@pytest.mark.parametrize("kind", LOCKS)
def test_the_arguments_of_acquire(either, crew, kind):
    lock = getattr(either, kind)()
    assert lock.acquire(block=True, timeout=-1) is True

    def try_in_vain():
        calls = [(False,), (False, 100), (True, -1), (True, -5.5), (True, 0), (1, 0.001)]
        return [lock.acquire(*call) for call in calls] + [lock.acquire(block=False, timeout=None)]

    assert crew.thread(try_in_vain).result() == [False] * 7
    for wrong in {"blocking": False}, {"timeout": "1"}:
        with pytest.raises(TypeError):
            crew.thread(lambda wrong=wrong: lock.acquire(**wrong)).result()
    with pytest.raises(TypeError):
        lock.release(1)
    assert lock.release() is None
    with contextlib.ExitStack() as stack:
        assert stack.enter_context(lock) is True


@pytest.mark.parametrize(
    ("kind", "error", "message"),
    [
        ("Lock", ValueError, "released too many times"),
        ("BoundedSemaphore", ValueError, "released too many times"),
        ("RLock", AssertionError, "not owned by thread"),
        ("Condition", AssertionError, "not owned by thread"),
    ],
)
def test_a_release_too_many(either, kind, error, message):
    with pytest.raises(error, match=message):
        getattr(either, kind)().release()


@pytest.mark.parametrize("kind", ["Semaphore", "BoundedSemaphore"])
def test_a_semaphore_s_value(either, kind):
    make = getattr(either, kind)
    assert [make(value).get_value() for value in (0, 3, 2**31 - 1)] == [0, 3, 2**31 - 1]
    for value, error in (-1, OSError), (2**31, OverflowError), (1.5, TypeError):
        with pytest.raises(error):
            make(value)
    with pytest.raises(ValueError if kind == "BoundedSemaphore" else (ValueError, OSError)):
        make(2**31 - 1).release()


def test_a_condition_refuses_what_is_no_lock(either):
    with pytest.raises(AttributeError, match="acquire"):
        either.Condition("a lock")


def test_reprs(either, crew):
    lock, rlock, event = either.Lock(), either.RLock(), either.Event()
    assert (repr(lock), repr(rlock)) == ("<Lock(owner=None)>", "<RLock(None, 0)>")
    with lock, rlock, rlock:
        assert repr((lock, rlock)) == "(<Lock(owner=MainProcess)>, <RLock(MainProcess, 2)>)"
        assert crew.thread(repr, (lock, rlock)).result() == (
            "(<Lock(owner=SomeOtherThread)>, <RLock(SomeOtherThread, nonzero)>)"
        )
    crew.holding(lambda: (lock.acquire(), rlock.acquire()))
    assert repr((lock, rlock)) == (
        "(<Lock(owner=SomeOtherProcess)>, <RLock(SomeOtherProcess, nonzero)>)"
    )
    assert repr(either.Semaphore(2)) == "<Semaphore(value=2)>"
    assert repr(either.BoundedSemaphore(2)) == "<BoundedSemaphore(value=2, maxvalue=2)>"
    assert repr(either.Condition()) == "<Condition(<RLock(None, 0)>, 0)>"
    assert re.fullmatch(r"<Event at 0x\w+ unset>", repr(event))
    assert re.fullmatch(r"<.*synchronize.Barrier at 0x\w+: waiters=0/2>", repr(either.Barrier(2)))


@pytest.mark.parametrize("kind", [*LOCKS, "Event", "Queue", "SimpleQueue"])
def test_a_program_may_set_any_attribute(either, kind):
    made = getattr(either, kind)()
    made.name, made.value, made.owner = "camera", 3, lambda: None
    assert (made.name, made.value) == ("camera", 3)


def test_another_process_releases_a_lock_and_wakes_its_waiter(mp, crew, no_slices):
    lock = mp.Lock()
    lock.acquire()
    waiter = crew.thread(lock.acquire).asleep()
    crew.process(lock.release).result()
    assert waiter.result() and not lock.acquire(False)


def test_two_locks_hand_a_slot_to_and_fro(either, crew):
    empty, full, slot = either.Lock(), either.Lock(), either.RawValue("i")
    full.acquire()

    def produce(numbers):
        for number in numbers:
            empty.acquire()
            slot.value = number
            full.release()

    received = []
    producers = [crew.process(produce, range(start, 300, 3)) for start in range(3)]
    for _ in range(300):  # Each producer ends with `empty` in its name, and its last item unread.
        full.acquire()
        received.append(slot.value)
        empty.release()
    assert sorted(received) == list(range(300)) and [each.result() for each in producers]


@pytest.mark.parametrize("kind", ["Lock", "RLock", "Condition", "Value"])
def test_a_dead_holder_s_lock_is_recovered(mp, crew, kind):
    lock = mp.Value("i") if kind == "Value" else getattr(mp, kind)()
    holder = crew.holding(lock.acquire)
    assert not lock.acquire(False)
    holder.kill()
    with pytest.warns(armsync.OwnerDiedWarning), lock:
        assert not crew.process(lock.acquire, False).result()
    assert crew.process(lock.acquire, False).result()


def test_a_lock_that_has_been_a_signal_outlasts_its_holder(either, crew):
    lock = either.Lock()
    lock.acquire()
    crew.process(lock.release).result()
    assert crew.process(lock.acquire).result()
    assert not lock.acquire(False) and not lock.acquire(timeout=0.03)
    lock.release()
    assert lock.acquire(False)


def test_releasing_for_a_dead_holder_does_not_make_a_lock_a_signal(mp, crew):
    lock = mp.Lock()
    crew.holding(lock.acquire).kill()
    lock.release()
    crew.holding(lock.acquire).kill()
    with pytest.warns(armsync.OwnerDiedWarning):
        assert lock.acquire(False)


def test_a_lock_stays_held_when_its_holder_drops_the_handle(mp, crew):
    lock = mp.Lock()
    sent = pickle.dumps(lock)
    crew.holding(lambda: pickle.loads(sent).acquire())
    assert not lock.acquire(False)


@pytest.mark.parametrize("maker", ["own", "standard"])
@pytest.mark.parametrize(("kind", "depth"), [("Lock", 1), ("RLock", 3)])
def test_a_condition_gives_its_lock_up_whole_and_takes_it_back(either, crew, maker, kind, depth):
    source = either if maker == "own" else multiprocessing.get_context("fork")
    condition, enrolled = either.Condition(getattr(source, kind)()), Flag()

    def wait():
        for _ in range(depth):
            condition.acquire()
        enrolled.set()
        notified = condition.wait(), condition.wait(-1), condition.wait_for(lambda: 0, 0.001)
        for _ in range(depth):
            condition.release()
        return notified

    waiter = crew.process(wait)
    enrolled.wait()
    with condition:
        assert repr(condition).endswith(", 1)>")
        for call in condition.wait, condition.notify, condition.notify_all:
            with pytest.raises(AssertionError, match=r"must acquire|not owned"):
                crew.thread(call).result()
        condition.notify_all()
    assert waiter.result() == (True, False, 0) and condition.acquire(False)


def test_a_killed_waiter_stops_neither_a_condition_nor_an_event(mp, crew):
    """The standard library's notify and set would wait for it for ever."""
    condition, event = mp.Condition(), mp.Event()
    crew.process(lambda: (condition.acquire(), condition.wait(), hang())).asleep().kill()
    crew.process(event.wait).asleep().kill()
    with condition:
        condition.notify_all()
    event.set()
    assert event.wait(0)


def test_threading_s_condition_takes_these_locks(mp):
    for lock in mp.Lock(), mp.RLock():
        with (condition := threading.Condition(lock)):
            assert not condition.wait(0)


def test_a_huge_timeout_waits(mp, crew):
    event, semaphore = mp.Event(), mp.Semaphore(0)
    waiters = crew.thread(event.wait, 1e10), crew.thread(semaphore.acquire, True, 1e10)
    for waiter in waiters:
        waiter.asleep()
    event.set()
    semaphore.release()
    assert [waiter.result() for waiter in waiters] == [True, True]


def test_a_barrier_that_nobody_can_fill(either):
    barrier = either.Barrier(0)
    with pytest.raises(threading.BrokenBarrierError):
        barrier.wait(0)
    assert (barrier.parties, barrier.broken) == (0, True)


class NamedLock(armsync.multiprocessing.synchronize.Lock):
    def __init__(self, label, *, ctx):
        super().__init__(ctx=ctx)
        self.name = label

    def __enter__(self):
        return super().__enter__(), self.name

    def __getstate__(self):
        return (*super().__getstate__(), self.name)

    def __setstate__(self, state):
        super().__setstate__(state[:-1])
        self.name = state[-1]


def test_a_subclass_of_a_lock(mp):
    lock = NamedLock("printer", ctx=mp)
    with pickle.loads(pickle.dumps(lock)) as entered:
        assert entered == (True, "printer") and not lock.acquire(False)
    assert lock.acquire(False)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_is_the_same_object(mp, duplicate):
    lock, event, queue, value = mp.Lock(), mp.Event(), mp.Queue(), mp.Value("i")
    duplicate(lock).acquire()
    duplicate(event).set()
    duplicate(queue).put(1)
    duplicate(value).value = 5
    assert (lock.acquire(False), event.is_set(), queue.get(), value.value) == (False, True, 1, 5)
