"""Describing the machine. Nothing here decides what runs; the native module has done that."""

import os
import platform
from dataclasses import dataclass

from .._native import backend, lib
from . import _emulator
from ._emulator import read

# By part number: the name, the cache line and the reservation granule. A 32-bit process cannot read
# the last two from the CPU.
_ARM_PARTS: dict[int, tuple[str, int, int | None]] = {
    0xB76: ("ARM1176", 32, None),
    0xC07: ("Cortex-A7", 64, 64),
    0xD03: ("Cortex-A53", 64, 64),
    0xD08: ("Cortex-A72", 64, 64),
    0xD0B: ("Cortex-A76", 64, 64),
}

_REASONS = {
    "armv6": "the auxiliary vector names an ARMv6K platform",
    "armv7": "this is a 32-bit process, and the auxiliary vector names ARMv7 with no sign of ARMv8",
    "armv8-a32": "this is a 32-bit process, and the auxiliary vector shows an ARMv8 CPU",
    "armv8": "this is a 64-bit ARM process, and the auxiliary vector lacks HWCAP_ATOMICS",
    "armv8-lse": "this is a 64-bit ARM process, and the auxiliary vector has HWCAP_ATOMICS",
    "x86_64": "this is an x86-64 process",
    "c11": "there is no assembly backend for this CPU",
}


@dataclass(frozen=True)
class Machine:
    """Sizes are in bytes, and None where they cannot be known."""

    cpu: str
    cores: tuple[int, ...]  # Those that this process may use.
    kernel: str
    python: str
    backend: str
    backend_reason: str
    lse: bool
    cache_line: int | None
    reservation_granule: int | None
    cp15_barriers: str
    emulator: str | None

    @property
    def caveat(self) -> str | None:
        """What every output must say if this is an emulator."""
        if self.emulator is None:
            return None
        return f"Emulated by {self.emulator}: times are not hardware times, nor is the ordering."


def _cp15_barriers(emulator: str | None) -> str:
    version = lib.lab_arm32_version()
    if not version:
        return "not used: this is not a 32-bit ARM process"
    if version >= 8 and not _emulator.user_mode():
        setting = read("/proc/sys/abi/cp15_barrier")
        if setting != "2":
            return "emulated by the kernel" if setting == "1" else "unavailable"
    if emulator:
        return "ignored by qemu" if "qemu" in emulator else "emulated"
    return "native"


def info(*, emulated: bool | None = None) -> Machine:
    """This machine, and the backend in use.

    `emulated` says that qemu does or does not emulate the CPU, in place of what is detected.
    """
    emulator, cores = _emulator.detect(emulated), tuple(sorted(os.sched_getaffinity(0)))
    fields = _emulator.cpu_fields()
    cpu, line, granule = fields.get("model name", platform.machine()), None, None
    if _emulator.user_mode():  # The files of /proc and /sys describe the host.
        cpu = f"emulated {platform.machine()}"
    else:
        size = read(f"/sys/devices/system/cpu/cpu{cores[0]}/cache/index0/coherency_line_size")
        line = int(size) if size.isdigit() and int(size) else None
        if fields.get("CPU implementer") == "0x41":
            cpu, line, granule = _ARM_PARTS.get(
                int(fields.get("CPU part", "0"), 0), (cpu, line, None)
            )
        if board := read("/proc/device-tree/model"):
            cpu = f"{cpu} in a {board}"
    if cache_type := lib.lab_cache_type():  # Logarithms of counts of words; 0 is "not stated".
        line = 4 << (cache_type >> 16 & 15)
        granule = 4 << (cache_type >> 20 & 15) if cache_type >> 20 & 15 else granule

    forced = os.environ.get("ARMSYNC_BACKEND") == backend()
    return Machine(
        cpu=cpu,
        cores=cores,
        kernel=platform.release(),
        python=platform.python_version(),
        backend=backend(),
        backend_reason="ARMSYNC_BACKEND forces it" if forced else _REASONS[backend()],
        lse=bool(lib.lab_has_lse()),
        cache_line=line,
        reservation_granule=granule,
        cp15_barriers=_cp15_barriers(emulator),
        emulator=emulator,
    )
