import contextlib
import gc
import os
import socket
import uuid

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis.strategies import none

from armsync import _native
from armsync._memory import courier
from support import QEMU_USER, Crew, scale, thread_count, wait_until

settings.register_profile(
    "armsync",
    deadline=None,
    database=None,
    max_examples=scale(100, 12),
    stateful_step_count=scale(60, 40),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("armsync")


def pytest_collection_modifyitems(items):
    """These fork thousands of times, which is quickest while this process is small."""
    items.sort(key=lambda item: "random_kills" not in item.name)


def pytest_collection_finish():
    # Hypothesis's first run warns unless the collector can see who refers to its random generator.
    given(none())(lambda _: None)()
    gc.freeze()  # Or each collection would go through all of pytest, and copy it after a fork.


@pytest.fixture(autouse=QEMU_USER)
def no_courier_left():
    """Ends the thread that root's pickles start, since qemu 7.2 is unsafe to fork with one."""
    yield
    if courier._post and courier._post[0].fileno() >= 0:
        (descriptor, address), before = courier._post, thread_count()
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as bell:
            descriptor.close()
            with contextlib.suppress(ConnectionRefusedError):  # It was not polling, and has ended.
                bell.sendto(b"", address)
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
