"""What /proc says of the processes that use armsync's files, and of their threads that wait.

Objects keep no list of their waiters, since a killed one would spoil it.
"""

import contextlib
import os
import struct
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .._shm.segment import FOLDER, MEMFD_NAME

File = tuple[int, int]  # A device and an inode.

# futex, on x86-64, arm64 and 32-bit ARM with either time_t; and futex_waitv.
_FUTEX, _FUTEX_WAITV = ("202", "98", "240", "422"), "449"
_WAIT_BITSET, _PRIVATE = 9, 128
_LOOKS, _BETWEEN_LOOKS = 25, 0.002


class Wait(NamedTuple):
    pid: int
    thread: int
    file: File
    offset: int
    expected: int  # The word's value when it went to sleep.


class _Mapping(NamedTuple):
    addresses: range
    offset: int
    file: File


def every_pid() -> list[int]:
    return sorted(int(entry) for entry in os.listdir("/proc") if entry.isdigit())


def _mappings(pid: int) -> list[_Mapping]:
    found = []
    with open(f"/proc/{pid}/maps", errors="replace") as maps:
        for span, access, offset, device, inode, *path in map(str.split, maps):
            if access == "rw-s" and path and path[0].startswith((FOLDER, f"/memfd:{MEMFD_NAME}")):
                file = os.makedev(*(int(each, 16) for each in device.split(":"))), int(inode)
                addresses = range(*(int(end, 16) for end in span.split("-")))
                found.append(_Mapping(addresses, int(offset, 16), file))
    return found


def status_of(pid: int, field: str) -> list[str]:
    """The words of a line of its status; none if it has gone."""
    with contextlib.suppress(OSError), open(f"/proc/{pid}/status", errors="replace") as status:
        return next((line.split()[1:] for line in status if line.startswith(f"{field}:")), [])
    return []


def is_stopped(pid: int) -> bool:
    return status_of(pid, "State")[:1] in (["T"], ["t"])


def own_threads(pid: int) -> set[int]:
    """Those of the program, and not armsync's helpers."""
    found = set()
    with contextlib.suppress(OSError):
        for thread in os.listdir(f"/proc/{pid}/task"):
            with open(f"/proc/{pid}/task/{thread}/comm", errors="replace") as name:
                if not name.read().startswith("armsync "):
                    found.add(int(thread))
    return found


def _words_awaited(pid: int, thread: int) -> list[tuple[int, int]] | None:
    """Addresses and values. None if it is running or waits for the GIL, as a waiter does each time
    that it wakes to look for the dead."""
    with open(f"/proc/{pid}/task/{thread}/syscall") as file:
        number, *rest = file.read().split()
    arguments = [int(each, 16) for each in rest]
    if number == "running" or (number in _FUTEX and arguments[1] & _PRIVATE and arguments[3]):
        return None
    if number in _FUTEX and arguments[1] == _WAIT_BITSET:
        return [(arguments[0], arguments[2] & 0xFFFFFFFF)]
    if number != _FUTEX_WAITV:
        return []
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as memory:
        memory.seek(arguments[0])
        entries = memory.read(24 * (arguments[1] & 0xFF))
    return [(address, value) for value, address, _ in struct.iter_unpack("<3Q", entries)]


class Survey:
    """The files that these processes have mapped, and their waits in them."""

    def __init__(self, pids: Iterable[int]) -> None:
        self.hidden: set[int] = set()  # This user may not trace them.
        self.waits: list[Wait] = []
        self._mappings: dict[int, list[_Mapping]] = {}
        unsettled: list[tuple[int, int]] = []
        for pid in set(pids) - {os.getpid()}:
            with self._looking_at(pid):
                if mappings := _mappings(pid):
                    self._mappings[pid] = mappings
                    unsettled += [(pid, int(each)) for each in os.listdir(f"/proc/{pid}/task")]
        for look in range(_LOOKS):
            time.sleep(_BETWEEN_LOOKS * bool(look and unsettled))
            unsettled = [each for each in unsettled if not self._settles(*each)]
        self.waits.sort()

    @contextlib.contextmanager
    def _looking_at(self, pid: int) -> Iterator[None]:
        try:
            yield
        except PermissionError:
            self.hidden.add(pid)
        except (OSError, struct.error):  # It has ended or moved on.
            pass

    def _settles(self, pid: int, thread: int) -> bool:
        with self._looking_at(pid):
            if (words := _words_awaited(pid, thread)) is None:
                return False
            self.waits += [
                Wait(pid, thread, each.file, each.offset + address - each.addresses.start, value)
                for address, value in words
                for each in self._mappings[pid]
                if address in each.addresses
            ]
        return True

    def users(self) -> dict[File, list[int]]:
        found: dict[File, list[int]] = {}
        for pid, mappings in sorted(self._mappings.items()):
            for file in dict.fromkeys(each.file for each in mappings):
                found.setdefault(file, []).append(pid)
        return found

    def paths_to(self, file: File, pid: int) -> list[str]:
        """Ways to open a file that the process has mapped. The last takes a privilege."""
        paths = []
        with contextlib.suppress(OSError):
            for fd in os.listdir(f"/proc/{pid}/fd"):
                with contextlib.suppress(OSError):
                    status = os.stat(path := f"/proc/{pid}/fd/{fd}")
                    paths += [path] * ((status.st_dev, status.st_ino) == file)
        span = next(each.addresses for each in self._mappings[pid] if each.file == file)
        return [*paths, f"/proc/{pid}/map_files/{span.start:x}-{span.stop:x}"]
