"""Telling an emulator from hardware.

Only a sure answer lets the litmus tests blame qemu. A virtual machine under KVM has qemu's board
and devices too, but a real CPU, so the board alone proves nothing.
"""

import os
import re
from pathlib import Path

_SURE, _PRESUMED, _DECLARED = "qemu-system", "qemu-system (presumed)", "qemu (as declared)"

_TREE = "/proc/device-tree"
# Twice the 62.5 MHz that qemu gives an emulated counter. A guest of KVM has its host's counter.
_QEMU_BOGOMIPS = "125.00"
# KVM runs these by name on a host that has them. Any other real CPU is `host`, which has none.
_NAMED_UNDER_KVM = ("arm,cortex-a7", "arm,cortex-a15", "arm,cortex-a53", "arm,cortex-a57")


def read(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace").strip("\0\n ")
    except OSError:
        return ""


def cpu_fields() -> dict[str, str]:
    return dict(re.findall(r"^(.*?)\s*: (.*)$", read("/proc/cpuinfo"), re.MULTILINE))


def user_mode() -> str | None:
    """A user-mode emulator fakes /proc/self/exe, but not the same link reached through a thread."""
    try:
        real = os.readlink("/proc/thread-self/exe")
        return os.path.basename(real) if real != os.readlink("/proc/self/exe") else None
    except OSError:
        return None


def _full_system() -> str | None:
    cpu, board = cpu_fields(), read(f"{_TREE}/compatible")
    # These two identities belong to a 64-bit `-cpu max`, and to no chip.
    if (cpu.get("CPU implementer"), cpu.get("CPU part")) == ("0x00", "0x051"):
        return _SURE
    if cpu.get("model name", "").startswith("QEMU TCG CPU"):
        return _SURE
    is_virt = "linux,dummy-virt" in board or read("/sys/class/dmi/id/sys_vendor") == "QEMU"
    if is_virt and cpu.get("BogoMIPS") == _QEMU_BOGOMIPS:
        core = read(f"{_TREE}/cpus/cpu@0/compatible")
        is_model = core.startswith("arm,cortex-") and core not in _NAMED_UNDER_KVM
        return _SURE if is_model else _PRESUMED
    # A Pi's firmware, or U-Boot after it, writes the serial number into the device tree.
    if "raspberrypi," in board and not read(f"{_TREE}/serial-number").strip("0"):
        return _PRESUMED
    return None


def detect(emulated: bool | None) -> str | None:
    """The emulator's name. The caller's word, if given, overrides the signs."""
    if emulated is not None and not isinstance(emulated, bool):
        raise TypeError(f"emulated must be True, False or None, not {type(emulated).__name__}")
    if emulated is False:
        return None
    found = user_mode() or _full_system()
    return _DECLARED if emulated and not is_surely_qemu(found) else found


def is_surely_qemu(emulator: str | None) -> bool:
    return emulator is not None and "qemu" in emulator and emulator != _PRESUMED
