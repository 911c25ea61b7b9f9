"""armsync.mmio on a mapped file. verify/ checks its widths and barriers in the machine code."""

import os
import re

import pytest

from armsync.mmio import Registers
from support import TARGET

LINUX = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
CONTENT = bytes(range(256)) * 300


@pytest.fixture
def device(tmp_path):
    path = tmp_path / "device"
    path.write_bytes(CONTENT)
    return path


@pytest.mark.parametrize("bits", [8, 16, 32])
@pytest.mark.parametrize("base", [0, 12, 65536 + 4])
def test_an_access_touches_exactly_its_bytes(device, bits, base):
    start, end = base + 8, base + 8 + bits // 8
    with Registers(device, 16, base) as registers:
        assert getattr(registers, f"read{bits}")(8) == int.from_bytes(CONTENT[start:end], "little")
        getattr(registers, f"write{bits}")(8, 2**bits - 1)
    assert device.read_bytes() == CONTENT[:start] + b"\xff" * (bits // 8) + CONTENT[end:]


def test_mistakes_name_what_is_allowed(device):
    registers = Registers(device, 6)
    for call, error in [
        (lambda: registers.read32(2), "multiple of 4"),
        (lambda: registers.read32(4), "within 6"),
        (lambda: registers.write8(-1, 0), "within 6"),
        (lambda: registers.write16(0, 65536), "0 to 65535"),
        (lambda: Registers(device, 8, 1).read16(0), "multiple of 2"),
        (lambda: Registers(device, 0), "length"),
        (lambda: Registers(device, 8, len(CONTENT) - 4), "too few"),
        (lambda: (registers.close(), registers.read8(0)), "closed"),
    ]:
        with pytest.raises((ValueError, OverflowError), match=error):
            call()
    assert "closed" in repr(registers) and device.read_bytes() == CONTENT


def test_a_device_that_cannot_be_mapped_is_named():
    with pytest.raises(OSError, match=r"cannot map 4 bytes at 0x0: .*/dev/null"):
        Registers("/dev/null", 4)


@pytest.mark.skipif(bool(TARGET), reason="qemu-user ignores the advice that finds the hole")
@pytest.mark.skipif(LINUX < (5, 14), reason="needs MADV_POPULATE_READ")
def test_a_device_that_maps_more_than_it_has_is_refused(crew):
    """/dev/zero has only as many bytes as the mapping is long, and beyond those is SIGBUS."""
    assert Registers("/dev/zero", 4).read32(0) == 0
    with pytest.raises(ValueError, match="too few bytes"):
        crew.process(lambda: Registers("/dev/zero", 4, 65536).read32(0)).result()
