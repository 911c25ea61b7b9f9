"""Event, Condition and Barrier."""

import asyncio
import contextlib
import pickle
import threading
from threading import BrokenBarrierError

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import armsync
from support import Crew, Flag, hang, scale, wait_until

crews = st.lists(st.sampled_from(["thread", "process"]), min_size=2, max_size=4)


def test_an_event_is_a_flag():
    event = armsync.Event()
    assert (event.is_set(), event.wait(0), event.wait(-1)) == (False, False, False)
    event.set(), event.set()
    assert (event.is_set(), event.wait(), event.wait(timeout=0)) == (True, True, True)
    event.clear()
    assert not event.is_set()


def test_a_set_releases_every_waiter_even_if_cleared_at_once(start, no_slices):
    event = armsync.Event()
    waiters = [start(event.wait).asleep() for _ in range(3)]
    event.set(), event.clear()
    assert [waiter.result() for waiter in waiters] == [True] * 3


LOCKS = {
    "its own": lambda: None,
    "Mutex": armsync.Mutex,
    "RecursiveMutex": armsync.RecursiveMutex,
    "SpinMutex": armsync.SpinMutex,
}


def wait_on(condition):
    with condition:
        return condition.wait()


@pytest.mark.parametrize("make", [*LOCKS.values(), threading.Lock, threading.RLock])
def test_a_condition_needs_its_lock(make):
    condition = armsync.Condition(make())
    for call in (condition.wait, condition.notify, condition.notify_all):
        with pytest.raises(RuntimeError, match="un-acquired lock"):
            call()
    with condition:
        assert condition.wait(0.001) is False
        assert condition.wait_for(list, 0.001) == []
        assert condition.wait_for(lambda: "yes") == "yes"


def test_a_condition_refuses_what_is_no_lock():
    with pytest.raises(TypeError, match="acquire and release"):
        armsync.Condition(3)


def test_notify_wakes_that_many_in_order_of_arrival(start, no_slices):
    condition, waiters = armsync.Condition(), []
    for count in range(1, 5):
        waiters.append(start(wait_on, condition))
        wait_until(lambda count=count: condition._waiting() == count)
    with condition:
        condition.notify(0)
        condition.notify(2)
    assert waiters[0].result() and waiters[1].result()
    assert condition._waiting() == 2
    with condition:
        condition.notify_all()
    assert waiters[2].result() and waiters[3].result()


def test_wait_releases_every_level_and_restores_them(crew):
    condition = armsync.Condition()

    def notify():
        with condition:
            condition.notify()

    with condition, condition:
        notifier = crew.thread(notify)
        assert condition.wait()
    notifier.result()
    assert not condition.locked()


async def fill_the_waiter_slots(condition):
    async def wait():
        async with condition:
            return await condition.wait_async()

    tasks = [asyncio.ensure_future(wait()) for _ in range(1008)]
    while condition._waiting() < 1008:
        await asyncio.sleep(0)
    return tasks


def test_waiters_beyond_the_waiter_slots_are_still_woken(crew, no_slices):
    condition = armsync.Condition()

    async def main():
        enrolled = await fill_the_waiter_slots(condition)
        standing = crew.thread(wait_on, condition).asleep()
        async with condition:
            condition.notify_all()
        assert all(await asyncio.gather(*enrolled)) and standing.result()

    asyncio.run(main())


def test_waiter_slots_of_the_dead_are_reused(crew):
    condition = armsync.Condition()
    crew.holding(
        lambda: asyncio.new_event_loop().run_until_complete(fill_the_waiter_slots(condition))
    ).kill()
    waiter = crew.thread(wait_on, condition).asleep()
    assert condition._waiting() == 1
    with condition:
        condition.notify()
    assert waiter.result()


def test_a_named_condition_knows_whose_lock_it_has(name):
    armsync.Condition(armsync.Mutex(name=f"{name}.lock"), name=name)
    with pytest.raises(armsync.LayoutError, match="a lock passed in, not its own lock"):
        armsync.Condition(name=name)


def test_a_pickled_condition_brings_its_lock():
    mutex = armsync.Mutex()
    with pickle.loads(pickle.dumps(armsync.Condition(mutex))):
        assert mutex.locked()


@pytest.mark.parametrize("make", LOCKS.values(), ids=LOCKS)
@settings(max_examples=scale(8, 2))
@given(kinds=crews, rounds=st.integers(1, scale(100, 20)))
def test_turns_pass_round_a_condition(no_slices, make, kinds, rounds):
    condition, turn = armsync.Condition(make()), armsync.AtomicInt()

    def play(me):
        for _ in range(rounds):
            with condition:
                condition.wait_for(lambda: turn.load() % len(kinds) == me)
                turn.fetch_add(1)
                condition.notify_all()

    with Crew() as crew:
        for job in [getattr(crew, kind)(play, me) for me, kind in enumerate(kinds)]:
            job.result()
    assert turn.load() == rounds * len(kinds)


@settings(max_examples=scale(15, 3))
@given(kinds=crews, rounds=st.integers(1, scale(100, 20)))
def test_a_barrier_keeps_parties_in_step(no_slices, kinds, rounds):
    actions = armsync.AtomicInt()
    barrier = armsync.Barrier(len(kinds), lambda: actions.fetch_add(1))

    def play():
        return [(barrier.wait(), actions.load()) for _ in range(rounds)]

    with Crew() as crew:
        results = [job.result() for job in [getattr(crew, kind)(play) for kind in kinds]]
    for number, seen in enumerate(zip(*results, strict=True), 1):
        assert sorted(seen) == [(index, number) for index in range(len(kinds))]


@pytest.mark.parametrize("how", ["abort", "reset", "timeout", "default timeout", "action"])
def test_breaking_a_barrier(how, start):
    barrier = armsync.Barrier(
        2 if how == "action" else 3,
        action=lambda: 1 / 0,
        timeout=0.001 if how == "default timeout" else None,
    )
    waiter = start(barrier.wait, 600)
    wait_until(lambda: barrier.n_waiting == 1)
    if how in ("abort", "reset"):
        getattr(barrier, how)()
    else:
        with pytest.raises(ZeroDivisionError if how == "action" else BrokenBarrierError):
            barrier.wait(0.001 if how == "timeout" else None)
    with pytest.raises(BrokenBarrierError):
        waiter.result()
    assert (barrier.broken, barrier.n_waiting) == (how != "reset", 0)
    barrier.reset()
    assert not barrier.broken


@pytest.mark.parametrize("trips", [True, False])
def test_a_slow_party_learns_how_its_own_round_ended(trips, crew):
    barrier = armsync.Barrier(2)
    slow = crew.process(barrier.wait).asleep()
    slow.stop()
    barrier.wait() if trips else barrier.reset()
    for _ in range(3):
        other = crew.thread(barrier.wait)
        barrier.wait(), other.result(), barrier.reset()
    slow.resume()
    if trips:
        assert slow.result() == 0
    else:
        with pytest.raises(BrokenBarrierError):
            slow.result()


def test_a_party_killed_while_waiting_has_still_arrived(crew):
    barrier = armsync.Barrier(2)
    crew.process(barrier.wait).asleep().kill()
    assert barrier.wait() == 1
    other = crew.thread(barrier.wait)
    assert {barrier.wait(), other.result()} == {0, 1}


def test_a_party_killed_in_the_action_breaks_the_barrier(crew):
    acting = Flag()
    barrier = armsync.Barrier(2, lambda: (acting.set(), hang()))
    waiter = crew.thread(barrier.wait).asleep()
    actor = crew.process(barrier.wait)
    acting.wait()
    actor.kill()
    with pytest.raises(BrokenBarrierError):
        waiter.result()


def test_a_barrier_needs_parties(name):
    with pytest.raises(ValueError, match="parties"):
        armsync.Barrier(0)
    with pytest.raises(TypeError, match="parties is needed"):
        armsync.Barrier(name=name)
    assert armsync.Barrier(1).wait() == 0


@pytest.mark.parametrize("how", ["abort", "reset"])
def test_an_action_may_break_its_barrier(how, name, crew):
    other_handle = armsync.Barrier(2, name=name)
    barrier = armsync.Barrier(2, getattr(other_handle, how), name=name)
    waiter = crew.process(barrier.wait).asleep()
    for party in (barrier.wait, waiter.result):
        with pytest.raises(BrokenBarrierError):
            party()
    assert (barrier.broken, barrier.n_waiting) == (how == "abort", 0)


def test_an_action_cannot_wait_at_its_own_barrier():
    barrier = armsync.Barrier(1, lambda: barrier.wait())
    with pytest.raises(RuntimeError, match="action cannot wait"):
        barrier.wait()
    assert barrier.broken


@pytest.mark.parametrize(("breaks", "passes"), [(23, True), (24, False)])
def test_a_party_that_sleeps_through_the_whole_log_takes_its_round_for_broken(breaks, passes, crew):
    barrier = armsync.Barrier(2)
    slow = crew.process(barrier.wait).asleep()
    slow.stop()
    barrier.wait()
    for _ in range(breaks):
        barrier.reset()
    slow.resume()
    with contextlib.nullcontext() if passes else pytest.raises(BrokenBarrierError):
        assert slow.result() == 0
