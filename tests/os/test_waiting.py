"""The waiting contract, over every blocking call."""

import os
import signal
import threading
import time

import pytest

import armsync
from armsync import _native
from blockers import BLOCKERS, SLEEPERS, blocked
from support import (
    PATIENCE,
    compile_library,
    is_asleep,
    preloading,
    python,
    sleeps_of,
    two_cores,
    wait_until,
)

every_call = pytest.mark.parametrize("kind", BLOCKERS)


class Interrupted(Exception):
    pass


@pytest.fixture
def handler():
    """Installs a handler for SIGUSR1."""
    previous = signal.getsignal(signal.SIGUSR1)
    yield lambda function: signal.signal(signal.SIGUSR1, lambda *_: function())
    signal.signal(signal.SIGUSR1, previous)


def is_waiting(blocker, task):
    """A spinner shows no sign, but this thread can look only once it has let go of the GIL."""
    return not blocker.sleeps or is_asleep(task)


def once_blocked(crew, blocker, action):
    main = threading.get_native_id()
    return crew.thread(lambda: (wait_until(lambda: is_waiting(blocker, main)), action()))


@every_call
def test_a_timeout_is_never_cut_short(kind):
    with blocked(kind) as blocker:
        started = time.monotonic()
        assert not blocker.call(0.06)
        assert time.monotonic() - started >= 0.06
        assert not blocker.call(0)


@every_call
def test_a_waiter_is_woken_and_lets_other_threads_run(kind, crew, no_slices):
    with blocked(kind) as blocker:
        waiter = crew.thread(blocker.call, None)
        wait_until(lambda: is_waiting(blocker, waiter.task))
        assert not waiter.done()
        blocker.unblock()
        assert waiter.result()


@pytest.mark.parametrize("kind", SLEEPERS)
@pytest.mark.parametrize("receiver", ["the waiter", "another thread"])
def test_a_signal_interrupts_a_sleep(kind, receiver, crew, handler):
    def interrupt():
        raise Interrupted

    def send():
        thread = threading.main_thread() if receiver == "the waiter" else threading.current_thread()
        signal.pthread_kill(thread.ident, signal.SIGUSR1)

    handler(interrupt)
    with blocked(kind) as blocker:
        sender = once_blocked(crew, blocker, send)
        with pytest.raises(Interrupted):
            blocker.call(None)
        sender.result()
        assert not blocker.call(0)


@pytest.mark.parametrize("kind", [kind for kind in BLOCKERS if kind not in SLEEPERS])
def test_ctrl_c_interrupts_a_spin(kind, crew):
    def spin():
        signal.signal(signal.SIGPROF, signal.default_int_handler)
        with blocked(kind) as blocker, pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_PROF, 0.05)  # Fires only if the call uses that much CPU.
            blocker.call(None)
        return True

    assert crew.process(spin).result()


@pytest.mark.parametrize("kind", SLEEPERS)
def test_a_wait_carries_on_after_a_handler_returns(kind, crew, handler):
    handled = threading.Event()
    handler(handled.set)
    main = threading.get_native_id()
    with blocked(kind) as blocker:

        def poke():
            os.kill(os.getpid(), signal.SIGUSR1)
            assert handled.wait(PATIENCE)
            wait_until(lambda: is_asleep(main))
            blocker.unblock()

        poker = once_blocked(crew, blocker, poke)
        assert blocker.call(None)
        poker.result()


@every_call
def test_closing_ends_another_threads_wait(kind, crew):
    with blocked(kind) as blocker:
        waiter = crew.thread(blocker.call, None)
        wait_until(lambda: is_waiting(blocker, waiter.task))
        blocker.thing.close()
        with pytest.raises(ValueError, match="closed"):
            waiter.result()


@pytest.mark.parametrize("kind", ["Mutex", "Semaphore", "SpscQueue.put", "Queue.put"])
def test_there_is_no_hidden_deadline(kind, crew):
    previous = _native.set_sleep_slice(1)
    with blocked(kind) as blocker:
        try:
            waiter = crew.thread(blocker.call, None).asleep()
            wait_until(lambda: sleeps_of(os.getpid(), waiter.task) > 100)
        finally:
            _native.set_sleep_slice(previous)
        blocker.unblock()
        assert waiter.result()


def test_ctrl_c_at_any_point_of_a_with_leaves_the_lock_free(crew):
    def hammer():
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        rw = armsync.RWLock()
        locks = [
            armsync.Mutex(),
            armsync.Semaphore(),
            armsync.SpinMutex(),
            armsync.RecursiveMutex(),
            armsync.Condition(armsync.Mutex()),
            rw.write(),
        ]
        for lock in locks:
            for attempt in range(150):
                try:
                    signal.setitimer(signal.ITIMER_REAL, 1e-5 + attempt * 1e-6)
                    while True:
                        with lock:
                            abs(attempt)  # A call, after which Python looks for signals.
                except KeyboardInterrupt:
                    pass
                assert lock.acquire(False), lock
                lock.release()
        return not locks[3].locked()

    assert crew.process(hammer).result()


@two_cores
def test_waiters_spin_only_if_another_core_can_run(crew):
    def pinned():
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        return _native.would_spin()

    assert crew.thread(_native.would_spin).result()
    assert not crew.thread(pinned).result()


def test_everything_works_on_one_core(crew, no_slices):
    def play():
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        there, back, turn = (
            armsync.SpscQueue(1),
            armsync.Queue(1),
            armsync.SpinSemaphore(0, wait="spin"),
        )
        echo = crew.process(
            lambda: [(back.put(there.get()), turn.release()) for _ in range(200)] and None
        )
        replies = [(there.put(n), turn.acquire(), back.get())[2] for n in range(200)]
        echo.result()
        return replies

    assert crew.process(play).result() == list(range(200))


STEPPING_CLOCK = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <time.h>

#if defined(__USE_TIME_BITS64) && __TIMESIZE == 32
#define NAME "__clock_gettime64"
#else
#define NAME "clock_gettime"
#endif

/* The wall clock moves by STEP seconds each time that any clock is read. */
int clock_gettime(clockid_t clock, struct timespec *time) {
    static time_t shift;
    int status = ((int (*)(clockid_t, struct timespec *))dlsym(RTLD_NEXT, NAME))(clock, time);
    shift += getenv("STEP") ? atoi(getenv("STEP")) : 0;
    if (clock == CLOCK_REALTIME)
        time->tv_sec += shift;
    return status;
}
"""


@pytest.mark.parametrize("step", [3600, -3600])
def test_a_step_of_the_wall_clock_changes_no_timeout(step, tmp_path):
    script = f"""
import armsync, os, time
mutex = armsync.Mutex()
mutex.acquire()
os.environ["STEP"] = "{step}"
wall, started = time.time(), time.monotonic()
assert not mutex.acquire(timeout=0.2)
assert time.monotonic() - started >= 0.2
assert abs(time.time() - wall) > 3000, "the clock did not step"
"""
    library = compile_library(STEPPING_CLOCK, tmp_path / "clock.so")
    python("-c", script, **preloading(library))


def test_fork_while_other_threads_are_inside_the_library(crew, name):
    mutex, q, stop = armsync.Mutex(), armsync.Queue(buffer_size=4096), threading.Event()
    mutex.acquire()
    waiter = crew.thread(mutex.acquire).asleep()

    def churn():
        while not stop.is_set():
            armsync.Mutex(name=name), armsync.Semaphore(), q.put(armsync.Event()), q.get()

    def child():
        with (
            armsync.Mutex(name=name),
            armsync.Semaphore(),
            pytest.raises(RuntimeError, match="another process"),
        ):
            mutex.release()
        return mutex.acquire(False)

    busy = crew.thread(churn)
    try:
        assert [crew.process(child).result() for _ in range(20)] == [False] * 20
    finally:
        stop.set()
    mutex.release()
    assert waiter.result()
    busy.result()


@pytest.mark.parametrize("kind", ["Semaphore", "Queue.get", "Event", "Condition", "join", "Mutex"])
def test_a_killed_waiter_swallows_no_later_wake_up(kind, crew, no_slices):
    with blocked(kind) as blocker:
        victim = crew.process(blocker.call, None).asleep()
        survivor = crew.process(blocker.call, None).asleep()
        victim.kill()
        blocker.unblock()
        assert survivor.result()
