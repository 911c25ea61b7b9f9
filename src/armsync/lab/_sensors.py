"""What the kernel and a Pi's firmware say about the clock, the heat and the power supply."""

import glob
import re
import subprocess
from dataclasses import dataclass

from ._emulator import read

_SYS = "/sys"
_LOW_VOLTAGE = "low voltage"
# Bits 0 to 3 of the firmware's answer. Bits 16 to 19 are the same, for any time since boot.
_FLAGS = (_LOW_VOLTAGE, "a capped clock", "throttling", "the soft temperature limit")
_SINCE_BOOT = 16
_FIRMWARE_SECONDS = 5
_CPU_ZONE = re.compile("cpu|soc|x86_pkg|bcm2835")
_CPU_MONITOR = re.compile("coretemp|k10temp")


@dataclass(frozen=True)
class Reading:
    """The machine at one moment. A field is None if the machine does not report it."""

    load: float | None = None  # The average over a minute.
    governor: str | None = None
    frequency_mhz: float | None = None
    highest_mhz: float | None = None
    temperature_c: float | None = None
    throttling: tuple[str, ...] | None = None  # What a Pi reports now.
    throttling_since_boot: tuple[str, ...] | None = None


def _thousandths(path: str) -> float | None:
    text = read(path)
    return round(int(text) / 1000, 1) if re.fullmatch(r"-?[0-9]{1,12}", text) else None


def _devices(pattern: str, label: str, wanted: re.Pattern[str]) -> list[str]:
    folders = sorted(glob.glob(f"{_SYS}/class/{pattern}"))
    return [folder for folder in folders if wanted.search(read(f"{folder}/{label}"))]


def _temperature() -> float | None:
    files = [f"{zone}/temp" for zone in _devices("thermal/thermal_zone*", "type", _CPU_ZONE)]
    files += [f"{chip}/temp1_input" for chip in _devices("hwmon/*", "name", _CPU_MONITOR)]
    return max((found for found in map(_thousandths, files) if found is not None), default=None)


def _firmware_flags() -> int | None:
    """A Pi's kernel has these in sysfs too, but logs a warning and a backtrace if that is read."""
    try:
        answer = subprocess.run(
            ["vcgencmd", "get_throttled"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_FIRMWARE_SECONDS,
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.match(rb"throttled=(0x[0-9a-fA-F]+)", answer)
    return int(found[1], 16) if found else None


def _named(bits: int) -> tuple[str, ...]:
    return tuple(flag for bit, flag in enumerate(_FLAGS) if bits >> bit & 1)


def _throttling() -> tuple[tuple[str, ...] | None, tuple[str, ...] | None]:
    """Now, and since boot."""
    if (bits := _firmware_flags()) is not None:
        return _named(bits), _named(bits >> _SINCE_BOOT)
    for chip in _devices("hwmon/*", "name", re.compile("rpi_volt")):  # This needs no privilege.
        return (_LOW_VOLTAGE,) if read(f"{chip}/in0_lcrit_alarm") == "1" else (), None
    return None, None


def take_reading(core: int) -> Reading:
    """The governor and the frequencies are those of `core`."""
    policy = f"{_SYS}/devices/system/cpu/cpu{core}/cpufreq"
    # The clock comes first, since it may drop while this process waits for the firmware.
    frequency = _thousandths(f"{policy}/scaling_cur_freq")
    load = read("/proc/loadavg").split()
    return Reading(
        float(load[0]) if load else None,
        read(f"{policy}/scaling_governor") or None,
        frequency,
        _thousandths(f"{policy}/cpuinfo_max_freq"),
        _temperature(),
        *_throttling(),
    )
