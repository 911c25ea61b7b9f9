"""SWP runs natively on ARMv6, by the kernel's emulation on later CPUs, or not at all.

qemu runs it on every 32-bit CPU, without a trap. So the machines show that armsync heeds what each
kernel offers, but only a board can run a kernel's emulation.
"""

import mmap
import subprocess
import sys
from pathlib import Path

import pytest

import armsync
from armsync import arm
from places import PLACE, on_machines
from support import PATIENCE

HAS_ENCODING = armsync.backend() in ("armv6", "armv7", "armv8-a32")
# qemu-user offers it on every 32-bit CPU. The pi4-32's kernel starts with its emulation off.
OFFERED = PLACE in ("armv6", "armv7", "armv8-a32", "pi-zero", "pi2", "pi3-32")

if HAS_ENCODING and not PLACE:  # On a board, ask the CPU.
    _probe = "import armsync._native as n; n.lib.arm_swap(n.ffi.new('int *'), 32, 0)"
    OFFERED = subprocess.run([sys.executable, "-c", _probe], timeout=PATIENCE).returncode == 0

offered = pytest.mark.skipif(not (HAS_ENCODING and OFFERED), reason="needs a machine with SWP")


def assert_swaps():
    memory = bytearray(b"abcdefgh")
    assert arm.swp(memory, 4, int.from_bytes(b"WXYZ", "little")).to_bytes(4, "little") == b"efgh"
    assert (arm.swpb(memory, 1, ord("!")), memory) == (ord("b"), b"a!cdWXYZ")


def assert_refuses(reason):
    memory = bytearray(b"abcdefgh")
    for swap in (arm.swp, arm.swpb):
        with pytest.raises(armsync.UnsupportedError, match=f"{reason}.*AtomicInt.exchange"):
            swap(memory, 0, 1)
    assert memory == b"abcdefgh"


def test_it_swaps_exactly_where_it_can():
    if not HAS_ENCODING:
        assert_refuses("armv8-a32 backend")
    elif OFFERED:
        assert_swaps()
    else:
        assert_refuses("emulate")


@offered
def test_racing_swaps_lose_no_value(crew):
    """Whatever is swapped in comes out once, of another swap or of the word at the end."""
    memory, rounds = mmap.mmap(-1, 4096), 2000

    def swap_in(first):
        return [arm.swp(memory, 0, value) for value in range(first, first + rounds)]

    jobs = [crew.process(swap_in, 1 + number * rounds) for number in range(3)]
    values = [value for job in jobs for value in job.result()]
    assert sorted([*values, arm.swp(memory, 0, 0)]) == list(range(3 * rounds + 1))


@on_machines("pi4-32")
@pytest.mark.skipif(not HAS_ENCODING, reason="needs an assembly backend")
def test_it_follows_the_switch_of_a_64_bit_kernel():
    switch = Path("/proc/sys/abi/swp")
    switch.write_text("1")
    try:
        assert_swaps()
    finally:
        switch.write_text("0")
    assert_refuses("sysctl abi.swp=1")
