"""What is true of each emulated machine and qemu-user target, so that a test can expect it."""

import pytest

from support import MACHINE, TARGET

PLACE = MACHINE or TARGET

BACKENDS = ["armv6", "armv7", "armv8-a32", "armv8", "armv8-lse", "x86_64", "c11"]
# The backends that can be chosen in each place, best first.
RUNNABLE = {
    "armv6": ["armv6"],
    "armv7": ["armv7", "armv6", "c11"],
    "armv8-a32": ["armv8-a32", "armv7", "c11"],
    "armv8": ["armv8", "c11"],
    "armv8-lse": ["armv8-lse", "armv8", "c11"],
    "pi-zero": ["armv6"],
    "pi2": ["armv7", "armv6", "c11"],
    "pi3-32": ["armv8-a32", "armv7", "armv6", "c11"],
    "pi4-32": ["armv8-a32", "armv7", "c11"],
    "pi4": ["armv8", "c11"],
    "pi5": ["armv8-lse", "armv8", "c11"],
}


def on_machines(*names):
    """For a test that needs one of these machines, or with no names, any of them."""
    wanted = MACHINE in names if names else MACHINE
    return pytest.mark.skipif(not wanted, reason=f"needs tools/arm-machine {' or '.join(names)}")
