"""Device registers, mapped from a file such as /dev/gpiomem."""

import os
import stat
import sys
from typing import Any, Self

from ._base import checks as _checks
from ._hardware import device as _device
from ._hardware import gpiomem as _gpiomem
from ._native import lib as _lib

__all__ = ["Registers"]


def _map(path: str, fd: int, length: int, offset: int) -> tuple[_device.Mapping, int]:
    """A mapping, and where in it `offset` lies."""
    status = os.fstat(fd)
    if name := _gpiomem.device_name(path, status):
        mapping = _gpiomem.map_window(fd)
        return mapping, _gpiomem.place(name, mapping.size, offset)
    if stat.S_ISREG(status.st_mode) and offset + length > status.st_size:
        raise ValueError(f"{path} has {status.st_size} bytes, too few for {length} at {offset}")
    skip = offset % _device.PAGE
    mapping = _device.map_device(fd, skip + length, offset - skip)
    if mapping.ends_in_a_hole():
        raise ValueError(f"{path} has too few bytes for {length} at {offset}")
    return mapping, skip


class Registers:
    """`length` bytes of a device from `offset` on.

    Each read or write is exactly one access of its size, with a full-system barrier on either side.
    Slicing an mmap promises neither. No exclusive is ever used: device memory may not support one.

    On a Pi's gpiomem devices, `offset` counts from the first GPIO register, or is the physical
    address of one.
    """

    def __init__(self, path: str | os.PathLike[str], length: int, offset: int = 0) -> None:
        self._path = os.fspath(path)
        self._length = _checks.in_range("length", length, 1, sys.maxsize - _device.PAGE)
        self._offset = _checks.in_range("offset", offset, 0, 2**63 - 1)
        fd = os.open(path, os.O_RDWR | os.O_SYNC)  # O_SYNC asks for an uncached mapping.
        try:
            mapping, self._skip = _map(self._path, fd, self._length, self._offset)
        except OSError as error:
            reason = f"cannot map {length} bytes at {offset:#x}: {error.strerror}"
            raise OSError(error.errno, reason, self._path) from None
        finally:
            os.close(fd)
        self._length = min(self._length, mapping.size - self._skip)  # A window may end sooner.
        self._memory: Any = mapping.start

    def _locate(self, offset: int, bits: int) -> tuple[Any, int]:
        """The mapping, which the caller holds so that a close() cannot unmap it, and an index."""
        size, offset, memory = bits // 8, _checks.integer("offset", offset), self._memory
        if memory is None:
            raise ValueError("operation on closed Registers")
        if not 0 <= offset <= self._length - size:
            raise ValueError(
                f"offset {offset} is out of range: {size} bytes must lie within {self._length}"
            )
        if (self._offset + offset) % size:
            raise ValueError(
                f"offset {offset} is misaligned: its address must be a multiple of {size}"
            )
        return memory, self._skip + offset

    def _read(self, offset: int, bits: int) -> int:
        memory, index = self._locate(offset, bits)
        return int(_lib.arm_device_read(memory + index, bits))

    def _write(self, offset: int, value: int, bits: int) -> None:
        memory, index = self._locate(offset, bits)
        _lib.arm_device_write(memory + index, bits, _checks.fitting("value", value, bits))

    def read8(self, offset: int) -> int:
        return self._read(offset, 8)

    def read16(self, offset: int) -> int:
        return self._read(offset, 16)

    def read32(self, offset: int) -> int:
        return self._read(offset, 32)

    def write8(self, offset: int, value: int) -> None:
        self._write(offset, value, 8)

    def write16(self, offset: int, value: int) -> None:
        self._write(offset, value, 16)

    def write32(self, offset: int, value: int) -> None:
        self._write(offset, value, 32)

    def close(self) -> None:
        """Unmap the device, once any access in another thread has finished."""
        self._memory = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = (
            "closed" if self._memory is None else f"length={self._length} offset={self._offset:#x}"
        )
        return f"<armsync.mmio.Registers {self._path!r} {state}>"
