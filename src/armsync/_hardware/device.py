"""Mapping a device. mmap.mmap would keep a descriptor, and close its number whoever had it then."""

import os
from typing import Any, NamedTuple

from .._native import ffi, lib

PAGE = os.sysconf("SC_PAGESIZE")


class Mapping(NamedTuple):
    start: Any  # A pointer, which unmaps it when it is freed.
    size: int

    def ends_in_a_hole(self) -> bool:
        return bool(lib.arm_device_is_hole(self.start + (self.size - 1) // PAGE * PAGE))


def map_device(fd: int, size: int, offset: int = 0) -> Mapping:
    if not (start := lib.arm_device_map(fd, size, offset)):
        raise OSError(ffi.errno, os.strerror(ffi.errno))
    unmap = lib.arm_device_unmap
    return Mapping(ffi.gc(start, lambda start: unmap(start, size)), size)
