"""What the lab makes of each machine. tests/package/test_emulator.py has the rules."""

from armsync import lab
from places import MACHINE, on_machines


@on_machines()
def test_qemu_system_is_detected():
    """KVM can run a Cortex-A7, A53 or A57 by name, and the Zero only lacks a serial number."""
    is_sure = MACHINE not in ("pi-zero", "pi2", "pi3", "pi3-32")
    assert lab.info().emulator == ("qemu-system" if is_sure else "qemu-system (presumed)")
