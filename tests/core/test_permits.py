"""BoundedSemaphore(recover=True)."""

import os
import pickle
import warnings

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

import armsync
from support import Crew, scale


def recovering(value, **where):
    return armsync.BoundedSemaphore(value, recover=True, **where)


class PermitsModel(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.permits, self.crew = recovering(4), Crew()
        self.free, self.mine, self.orphans, self.holders = 4, 0, 0, []

    @rule()
    def acquire(self):
        with warnings.catch_warnings(record=True, action="always") as told:
            assert self.permits.acquire(False) == bool(self.free or self.orphans)
        assert len(told) == bool(self.orphans and not self.free)
        self.mine += bool(self.free or self.orphans)
        self.free, self.orphans = max(self.free - 1, 0), self.orphans - len(told)

    @rule(count=st.integers(1, 3))
    def release(self, count):
        if count > self.mine:
            with pytest.raises(ValueError, match="permits that it holds"):
                self.permits.release(count)
        else:
            self.permits.release(count)
            self.mine, self.free = self.mine - count, self.free + count

    @rule()
    def another_acquires(self):
        if self.free:
            self.holders.append(self.crew.holding(self.permits.acquire))
            self.free -= 1

    @rule()
    def another_dies(self):
        if self.holders:
            self.holders.pop().kill()
            self.orphans += 1

    @invariant()
    def value(self):
        assert self.permits.value == self.free + self.orphans

    def teardown(self):
        self.crew.__exit__()


TestPermitsModel = PermitsModel.TestCase


def test_random_kills_lose_no_permit_and_make_none(crew):
    permits, progress = recovering(2), armsync.AtomicInt()

    def work():
        warnings.simplefilter("ignore", armsync.OwnerDiedWarning)
        while True:
            with permits:
                assert permits.value < 2
                progress.fetch_add(1)
                os.sched_yield()

    crew.kill_at_random([work] * 4, scale(1000, 30), progress, 50)
    with warnings.catch_warnings(action="ignore", category=armsync.OwnerDiedWarning):
        assert [permits.acquire(False) for _ in range(3)] == [True, True, False]


def test_a_waiter_gets_the_permit_of_the_dead_and_not_of_the_stopped(crew):
    permits = recovering(1)
    holder = crew.holding(permits.acquire)
    holder.stop()
    assert not permits.acquire(timeout=0.05)
    with pytest.warns(armsync.OwnerDiedWarning):
        waiter = crew.thread(permits.acquire).asleep()
        holder.kill()
        assert waiter.result()


def test_a_permit_outlives_its_handle_and_does_not_pass_to_a_child(name, crew):
    with_a_permit = recovering(1, name=name)
    with_a_permit.acquire()
    with pytest.raises(ValueError, match="permits that it holds"):
        crew.process(with_a_permit.release).result()
    with_a_permit.close()
    assert (
        crew.process(lambda: armsync.BoundedSemaphore(name=name).acquire(False)).result() is False
    )
    armsync.BoundedSemaphore(name=name).release()
    assert armsync.BoundedSemaphore.open(name).value == 1


def test_its_settings_are_kept_and_checked(name):
    assert "recover" in repr(pickle.loads(pickle.dumps(recovering(3))))
    assert recovering(10_000, name=name).value == 10_000
    with pytest.raises(armsync.LayoutError, match="recover"):
        armsync.BoundedSemaphore(name=name, recover=False)
    with pytest.raises(OverflowError, match="10000"):
        recovering(10_001)
