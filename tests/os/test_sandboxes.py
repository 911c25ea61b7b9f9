"""Services that are confined: by a filter on system calls, with no /proc, or with no overcommit."""

import errno
import shutil
import subprocess
from pathlib import Path

import pytest

import armsync
from armsync._shm import segment
from places import on_machines
from support import ROOT, TARGET, as_root, python


def system_calls_in(group):
    listing = subprocess.check_output(["systemd-analyze", "syscall-filter", group], text=True)
    for word in (line.strip() for line in listing.splitlines()[1:]):
        if word and not word.startswith("#"):
            yield from system_calls_in(word) if word.startswith("@") else [word]


FILTERED = """
import ctypes, sys
seccomp, kill, allow = ctypes.CDLL("libseccomp.so.2"), 0x80000000, 0x7FFF0000
seccomp.seccomp_init.restype = ctypes.c_void_p
rules = ctypes.c_void_p(seccomp.seccomp_init(kill))
for call in sys.argv[2:]:
    seccomp.seccomp_rule_add(rules, allow, seccomp.seccomp_syscall_resolve_name(call.encode()), 0)
assert seccomp.seccomp_load(rules) == 0
import workout
workout.main(sys.argv[1])
"""


@pytest.mark.python_alone
@pytest.mark.skipif(TARGET or not shutil.which("systemd-analyze"), reason="needs systemd's lists")
def test_it_runs_under_systemd_s_usual_filter(name):
    allowed = set(system_calls_in("@system-service"))
    allowed -= {*system_calls_in("@privileged"), *system_calls_in("@resources")}
    assert python("-c", FILTERED, name, *allowed, cwd=ROOT / "tests").stdout == "done\n"
    stricter = python(
        "-c", FILTERED, name, *allowed - {"memfd_create"}, check=False, cwd=ROOT / "tests"
    )
    assert stricter.returncode < 0


NO_PROC = """
import ctypes, os, sys, warnings
{before}
libc = ctypes.CDLL(None)
new_mount_namespace, recursively_private = 0x20000, 0x44000
if (
    libc.unshare(new_mount_namespace)
    or libc.mount(None, b"/", None, recursively_private, None)
    or libc.mount(b"none", b"/proc", b"tmpfs", 0, None)
):
    sys.exit(77)
import armsync
lock = armsync.Mutex(on_owner_died=id)
if os.fork() == 0:
    os._exit(lock.acquire())
os.wait()
print(lock.acquire(False))
"""


@as_root
@pytest.mark.parametrize("before", ["import armsync", ""], ids=["imported before", "never seen"])
def test_without_proc_a_lock_is_recovered_or_there_is_a_warning(before):
    done = python("-c", NO_PROC.format(before=before), check=False)
    if done.returncode == 77:
        pytest.skip("cannot make a mount namespace")
    is_warned = "/proc is not mounted" in done.stderr
    assert (done.stdout, is_warned) == (("True\n", False) if before else ("False\n", True))


@on_machines()
def test_a_kernel_that_never_overcommits_refuses_an_object_and_not_its_pages():
    setting = Path("/proc/sys/vm/overcommit_memory")
    before = setting.read_text()
    setting.write_text("2")
    segment._never_overcommits.cache_clear()
    try:
        kept = []
        with pytest.raises(OSError) as refusal:
            while True:
                kept.append(armsync.SharedBuffer(64 << 20))
                kept[-1].buf[::4096] = bytes(16 << 10)
        assert kept and refusal.value.errno in (errno.ENOMEM, errno.ENOSPC)
    finally:
        kept.clear()
        setting.write_text(before)
        segment._never_overcommits.cache_clear()
