import contextlib
import gc
import os
import signal
import socket
import threading
import uuid

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis.strategies import none

import armsync
from armsync import _native
from support import QEMU_USER, Crew, datagram_sockets, scale, thread_count, ticket_of, wait_until

settings.register_profile(
    "armsync",
    deadline=None,
    database=None,
    max_examples=scale(100, 12),
    stateful_step_count=scale(60, 40),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("armsync")


def stop_the_time_limit():
    """If it ran out inside one of logging's fork hooks, the exception would be swallowed, and
    logging's lock would stay held for every later test."""
    if threading.current_thread() is threading.main_thread():
        stopped_timers.append(signal.setitimer(signal.ITIMER_REAL, 0))


def restart_the_time_limit():
    if threading.current_thread() is threading.main_thread():
        signal.setitimer(signal.ITIMER_REAL, *stopped_timers.pop())


stopped_timers = []
os.register_at_fork(before=stop_the_time_limit, after_in_parent=restart_the_time_limit)


def pytest_collection_modifyitems(items):
    """These fork thousands of times, which is quickest while this process is small."""
    items.sort(key=lambda item: "random_kills" not in item.name)


def pytest_collection_finish():
    # Hypothesis's first run warns unless the collector can see who refers to its random generator.
    given(none())(lambda _: None)()
    gc.freeze()  # Or each collection would go through all of pytest, and copy it after a fork.


@pytest.fixture(autouse=QEMU_USER)
def no_fd_server_left():
    """Ends the thread that pickles start, since qemu 7.2 is unsafe to fork with one."""
    yield
    if any(len(address) == 6 for address in datagram_sockets()):  # One that the kernel chose.
        before = thread_count()
        address, password = ticket_of(armsync.Event())[5]
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as bell:
            os.close(datagram_sockets()[address])
            with contextlib.suppress(ConnectionRefusedError):  # It was not asleep, and has ended.
                bell.sendto(password, address)
        wait_until(lambda: thread_count() < before)


@pytest.fixture
def crew():
    with Crew() as crew:
        yield crew


@pytest.fixture(params=["thread", "process"])
def start(request, crew):
    """Runs a function in a thread, and in a second test in a forked process."""
    return getattr(crew, request.param)


@pytest.fixture
def name():
    """A name that nothing has. Whatever comes to have it, or to start with it, is removed."""
    name = f"armsync-test-{uuid.uuid4().hex}"
    yield name
    for entry in os.listdir("/dev/shm"):
        if entry.startswith(name):
            with contextlib.suppress(IsADirectoryError):
                os.unlink(f"/dev/shm/{entry}")


@pytest.fixture
def no_slices():
    """Makes a lost wake-up hang the test, where it would otherwise cost one short sleep."""
    previous = _native.set_sleep_slice(3_600_000)
    yield
    _native.set_sleep_slice(previous)
