"""Raspberry Pi's gpiomem devices, which do not map as other devices do.

Their driver (raspberrypi-gpiomem.c, formerly bcm2835-gpiomem.c) always maps its window of
registers from the start, whatever offset it is given. It refuses a mapping shorter than the window,
and leaves the rest of a longer one with nothing behind it, so that an access there is SIGBUS.
"""

import errno
import os
import re
import stat
from pathlib import Path

from . import device as _device

_DRIVERS = Path("/proc/devices")

# A Pi 5's is 0x30000 bytes, and the others' one page.
_LARGEST_WINDOW = 0x400000

# Programs that also run on /dev/mem give a physical address. The peripherals start at a multiple
# of 16 MiB that varies with the board, and this is how far into them each device's window lies.
_PERIPHERALS = 0x1000000
_WINDOW_ADDRESSES = {"gpiomem": 0x200000, "gpiomem0": 0xD0000}


def device_name(path: str, status: os.stat_result) -> str | None:
    """The kernel's name for it, if it is one. Other boards' /dev/gpiomem honour the offset."""
    if not stat.S_ISCHR(status.st_mode):
        return None
    try:
        drivers = _DRIVERS.read_text().partition("Block devices")[0]
        names = re.findall(rf"^ *{os.major(status.st_rdev)} (.*)", drivers, re.MULTILINE)
    except OSError:
        names = [os.path.basename(os.path.realpath(path))]
    found = re.fullmatch(r"(?:bcm2835-)?(gpiomem\d*)", names[0]) if names else None
    return found[1] if found else None


def map_window(fd: int) -> _device.Mapping:
    """The shortest mapping that the driver accepts, which is the window. It has no other way to
    tell its size."""
    for size in range(_device.PAGE, _LARGEST_WINDOW, _device.PAGE):
        try:
            return _device.map_device(fd, size)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
    return _device.map_device(fd, _LARGEST_WINDOW)


def place(name: str, window: int, offset: int) -> int:
    """Where `offset` lies in a window of that many bytes."""
    if offset < window:
        return offset
    if name in _WINDOW_ADDRESSES and 0 <= offset % _PERIPHERALS - _WINDOW_ADDRESSES[name] < window:
        return offset % _PERIPHERALS - _WINDOW_ADDRESSES[name]
    raise ValueError(
        f"offset {offset:#x} is outside {name}, which has only {window:#x} bytes of GPIO "
        "registers; other registers need /dev/mem"
    )
