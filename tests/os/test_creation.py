"""Taking an object's memory: under signals, and where there is too little."""

import errno
import os
import signal
from pathlib import Path

import pytest

import armsync
from support import QEMU_USER, TARGET, compile_library, memory_for, preloading, python, scale

# What tmpfs does in Linux 6.1, so that newer kernels show it too.
INTERRUPTIBLE_FALLOCATE = """
#define _GNU_SOURCE
#include <errno.h>
#include <signal.h>
#include <stdint.h>
#include <unistd.h>

int posix_fallocate64(int fd, int64_t offset, int64_t length) {
    sigset_t blocked;
    sigprocmask(SIG_BLOCK, NULL, &blocked);
    write(1, ".", 1);
    return sigismember(&blocked, SIGALRM) ? 0 : EINTR;
}
"""


def test_a_named_object_is_created_under_a_fast_interval_timer(name, crew):
    size = scale(64, 16) << 20

    def create():
        signal.signal(signal.SIGALRM, lambda *_: None)
        signal.setitimer(signal.ITIMER_REAL, 1e-4, scale(1e-4, 2e-3))
        armsync.Queue(name=name, buffer_size=size)
        signal.setitimer(signal.ITIMER_REAL, 0)

    crew.process(create).result()
    assert os.stat(f"/dev/shm/{name}").st_blocks * 512 >= size


def test_no_signal_can_reach_the_taking_of_pages(name, tmp_path):
    library = compile_library(INTERRUPTIBLE_FALLOCATE, tmp_path / "fallocate.so")
    script = f"import armsync; armsync.SpscQueue(name={name!r}, buffer_size=4 << 20)"
    assert len(python("-c", script, **preloading(library)).stdout) == 5  # A megabyte at a time.


def nameless_mappings():
    return Path("/proc/self/maps").read_text().count("/dev/shm/#")


def test_ctrl_c_ends_a_long_creation_and_leaves_nothing(name, crew):
    def create():
        before = nameless_mappings()

        def interrupt_once_pages_are_taken(number, frame):
            is_in_call = frame.f_code.co_name == "open_named" and "segment" not in frame.f_locals
            if is_in_call and nameless_mappings() > before:
                signal.setitimer(signal.ITIMER_REAL, 0)
                raise KeyboardInterrupt

        signal.signal(signal.SIGALRM, interrupt_once_pages_are_taken)
        signal.setitimer(signal.ITIMER_REAL, 1e-3, scale(1e-3, 5e-3))
        with pytest.raises(KeyboardInterrupt):
            armsync.Queue(name=name, buffer_size=min(256 << 20, free // 2))

    space = os.statvfs("/dev/shm")
    free = space.f_bavail * space.f_frsize
    crew.process(create).result()
    assert not os.path.exists(f"/dev/shm/{name}")


@pytest.mark.parametrize("named", [True, False])
def test_an_object_too_large_to_map_is_refused_with_its_size(named, name, crew):
    def create():
        with memory_for(16 << 20) as is_limited:
            if not is_limited:
                return None
            with pytest.raises(OSError, match=r"no room to map an object of 33\d{6} b") as refusal:
                armsync.AtomicArray(4 << 20, name=name if named else None)
        return refusal.value.errno

    outcome = crew.process(create).result()
    if outcome is None:
        pytest.skip(f"qemu ignores RLIMIT_AS on {TARGET}")
    assert outcome == errno.ENOMEM and not os.path.exists(f"/dev/shm/{name}")


def test_nor_does_it_take_pages_first(name, tmp_path):
    library = compile_library(INTERRUPTIBLE_FALLOCATE, tmp_path / "fallocate.so")
    script = f"""
import armsync, resource
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (16 << 20), resource.RLIM_INFINITY))
armsync.AtomicArray(4 << 20, name={name!r})
"""
    if QEMU_USER:
        pytest.skip(f"qemu ignores RLIMIT_AS on {TARGET}")
    done = python("-c", script, check=False, **preloading(library))
    assert done.stdout == "" and "no room to map" in done.stderr


def test_an_object_beyond_any_address_space_is_refused_with_its_size():
    with pytest.raises(OSError, match=r"no room to map an object of 18014\d{12} bytes"):
        armsync.Stack(2**24 - 1, item_size=2**30)
