"""Whether the kernel will count cycles for us."""

import errno
import os
import re

from .._native import lib
from ._emulator import read
from ._machine import Machine

SOURCE = 0  # PERF_TYPE_HARDWARE

_FORBIDDEN = "the kernel forbids it; try `sudo sysctl kernel.perf_event_paranoid=1`"
_CAUSES = {
    errno.EACCES: _FORBIDDEN,
    errno.EPERM: _FORBIDDEN,
    errno.ENOENT: "the kernel has no cycle counter for this CPU",
}


def obstacle(machine: Machine) -> str | None:
    """Why cycles cannot be counted, or None."""
    if machine.emulator:
        return "an emulator has no true cycles"
    # There is no asking a filter what it would do, and systemd's kill by default.
    if re.search(r"^Seccomp:\s*[^0\s]", read("/proc/thread-self/status"), re.MULTILINE):
        return "a seccomp filter might kill this process for asking"
    error = lib.lab_counter_error(SOURCE)
    return _CAUSES.get(error, f"perf_event_open failed: {os.strerror(error)}") if error else None
