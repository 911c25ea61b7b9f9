"""armsync.mmio on qemu's devices through /dev/mem, and on a stand-in for the gpiomem driver."""

import errno
import os
import time

import pytest

from armsync._hardware import device as _device
from armsync._hardware import gpiomem as _gpiomem
from armsync.mmio import Registers
from places import on_machines
from support import wait_until

on_virt = on_machines("pi2", "pi3-32", "pi4-32", "pi4", "pi5")
on_the_zero = on_machines("pi-zero")

CLOCK, FIRMWARE, PINS = 0x09010000, 0x09020000, 0x09030000  # virt's PL031, fw_cfg and PL061.
ZERO_TIMER, ZERO_GPIO = 0x20003000, 0x20200000
PART_NUMBER = 0xFE0  # Where an Arm peripheral says what it is.
PI_5_WINDOW = 0x30000


@on_virt
def test_a_clock_is_read_and_written():
    with Registers("/dev/mem", 4096, CLOCK) as clock:
        first = clock.read32(0)
        wait_until(lambda: clock.read32(0) > first)
        assert time.gmtime(first).tm_year >= 2020
        clock.write32(4, 0xFFFF1234)  # An alarm that is far off.
        assert clock.read32(4) == 0xFFFF1234
    with Registers("/dev/mem", 4, CLOCK + PART_NUMBER) as part:
        assert part.read32(0) == 0x31


@on_virt
def test_each_call_is_one_access_of_its_size():
    """A read of this register consumes as many bytes of "QEMU" as it is wide."""
    with Registers("/dev/mem", 16, FIRMWARE) as firmware:
        for widths in ([32], [16, 16], [8, 8, 16], [8, 16, 8]):
            firmware.write16(8, 0)  # Any other width is a bus error here.
            parts = [getattr(firmware, f"read{n}")(0).to_bytes(n // 8, "little") for n in widths]
            assert b"".join(parts) == b"QEMU"


def assert_drives_pin_17(gpio):
    function, set_, clear, level = 0x04, 0x1C, 0x28, 0x34
    before = gpio.read32(function)
    gpio.write32(function, before & ~(7 << 21) | 1 << 21)
    for register, expected in ((set_, 1), (clear, 0)):
        gpio.write32(register, 1 << 17)
        assert gpio.read32(level) >> 17 & 1 == expected
    gpio.write32(function, before)


@on_the_zero
def test_the_zeros_timer_and_pins():
    with Registers("/dev/mem", 4, ZERO_TIMER + 4) as microseconds:
        first = microseconds.read32(0)
        time.sleep(0.05)
        assert 40_000 < (microseconds.read32(0) - first) % 2**32 < 2**31
    with Registers("/dev/mem", 0xB4, ZERO_GPIO) as gpio:
        assert_drives_pin_17(gpio)


@pytest.fixture
def driver(tmp_path, monkeypatch):
    """Makes a character device map as gpiomem does, onto `window` bytes of `behind` from `base`.

    Debian's kernels lack that driver. Returns the device's path, which has no gpiomem in it.
    """

    def install(name, window, behind, base=0):
        real = _device.map_device

        def map_window(fd, length, offset=0):
            if length < window:
                raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
            with open(behind, "r+b", 0, opener=lambda p, f: os.open(p, f | os.O_SYNC)) as file:
                return real(file.fileno(), length, offset=base)

        major = os.major(os.stat("/dev/zero").st_rdev)
        listing = f"Character devices:\n{major:3} {name}\n\nBlock devices:\n{major:3} ramdisk\n"
        (tmp_path / "devices").write_text(listing)
        monkeypatch.setattr(_gpiomem, "_DRIVERS", tmp_path / "devices")
        monkeypatch.setattr(_device, "map_device", map_window)
        return "/dev/zero"

    return install


@pytest.fixture
def numbered(tmp_path):
    """A file in which each 32-bit word holds its own offset."""
    path = tmp_path / "registers"
    path.write_bytes(b"".join(at.to_bytes(4, "little") for at in range(0, 0x40000, 4)))
    return path


@pytest.mark.parametrize(
    ("name", "window", "offset", "reached"),
    [
        ("gpiomem", 4096, 0x34, 0x34),
        ("gpiomem0", PI_5_WINDOW, 0, 0),
        ("gpiomem0", PI_5_WINDOW, 0x10008, 0x10008),
        ("gpiomem0", PI_5_WINDOW, PI_5_WINDOW - 8, PI_5_WINDOW - 8),
        # Physical addresses, on a Pi 1, 3, 4 and 5.
        ("bcm2835-gpiomem", 4096, 0x20200000, 0),
        ("bcm2835-gpiomem", 4096, 0x3F200034, 0x34),
        ("gpiomem", 4096, 0xFE200034, 0x34),
        ("gpiomem0", PI_5_WINDOW, 0x1F000E0008, 0x10008),
    ],
)
def test_an_offset_reaches_its_register(driver, numbered, name, window, offset, reached):
    with Registers(driver(name, window, numbered), 8, offset) as registers:
        assert [registers.read32(0), registers.read32(4)] == [reached, reached + 4]
        registers.write32(4, 1)
    assert numbered.read_bytes()[reached + 4 : reached + 8] == b"\1\0\0\0"


@pytest.mark.parametrize(
    ("name", "window", "offset"),
    [
        ("gpiomem", 4096, 0x10000),
        ("bcm2835-gpiomem", 4096, 0x3F003000),  # The system timer.
        ("gpiomem0", PI_5_WINDOW, PI_5_WINDOW),
        ("gpiomem0", PI_5_WINDOW, 0xFE200000),  # A Pi 4's pins, on a Pi 5.
        ("gpiomem1", 64, 0xFE200000),
    ],
)
def test_an_offset_outside_the_window_is_refused(driver, numbered, name, window, offset):
    with pytest.raises(ValueError, match=f"{offset:#x} is outside gpiomem.*/dev/mem"):
        Registers(driver(name, window, numbered), 4, offset)


def test_a_length_past_the_window_reaches_only_the_window(driver, numbered):
    registers = Registers(driver("gpiomem0", PI_5_WINDOW, numbered), 0x20000, 0x20000)
    assert registers.read32(0xFFFC) == PI_5_WINDOW - 4
    with pytest.raises(ValueError, match="within 65536"):
        registers.read32(0x10000)


def test_without_proc_the_device_is_known_by_its_name(tmp_path, monkeypatch):
    monkeypatch.setattr(_gpiomem, "_DRIVERS", tmp_path / "absent")
    (tmp_path / "pins").symlink_to("gpiomem0")
    assert _gpiomem.device_name(str(tmp_path / "pins"), os.stat("/dev/zero")) == "gpiomem0"
    assert _gpiomem.device_name("/dev/zero", os.stat("/dev/zero")) is None


def test_another_boards_gpiomem_is_given_the_offset(driver, numbered, monkeypatch):
    real, path = _device.map_device, driver("aml-gpiomem", 4096, numbered)
    with open(numbered, "r+b") as file:
        monkeypatch.setattr(_device, "map_device", lambda fd, *a, **k: real(file.fileno(), *a, **k))
        assert Registers(path, 4, 0x20034).read32(0) == 0x20034


@on_virt
def test_a_window_like_the_pi_5s_reaches_each_device_in_it(driver):
    path = driver("gpiomem0", PI_5_WINDOW, "/dev/mem", CLOCK)
    parts = [Registers(path, 4096, at - CLOCK).read32(PART_NUMBER) for at in (CLOCK, PINS)]
    assert parts == [0x31, 0x61]


@on_the_zero
@pytest.mark.parametrize("offset", [0, ZERO_GPIO])
def test_the_zeros_pins_through_a_window(driver, offset):
    assert_drives_pin_17(Registers(driver("gpiomem", 4096, "/dev/mem", ZERO_GPIO), 4096, offset))
