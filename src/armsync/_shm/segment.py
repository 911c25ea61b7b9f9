"""Mapped segments. A process maps each file once, so that it has one token in it."""

from __future__ import annotations

import _thread
import errno
import functools
import os
import sys
import warnings
import weakref
from collections.abc import Iterator

from .. import _native
from .format import Header, Shape

MEMFD_NAME = "armsync"
FOLDER = "/dev/shm"

# Room for 16,384 pickles on their way. Like the rest of the file, it takes no memory until used.
_TRAILER = 64 * 1024
# An elastic queue's file starts with a hole at its end. A daemon that has lost its descriptor can
# fill a hole, but cannot lengthen the file. A named file's length shows, and tools may copy it all.
_HOLE_IF_NAMED, _HOLE_IF_ANONYMOUS = 64 << 20, 64 << 30

# Device, inode and the header's random identity. A copied file shares only the last, and the kernel
# may reuse the first two.
Key = tuple[int, int, bytes]


class Segment(_native.Segment):
    """A buffer over one file of shared memory. It is unmapped when its last reference goes."""

    __slots__ = ("__weakref__", "header", "key", "name", "pickles_out")

    header: Header
    key: Key
    name: str | None
    pickles_out: weakref.WeakSet[object] | None  # The ledger's entries for acks.py.

    def peers(self, first: int = 1, last: int = _native.TOKEN_MASK) -> Iterator[tuple[int, int]]:
        """The token and process id of each process with a token of its own, oldest first."""
        pending: list[tuple[int, int, int | None]] = [(first, last, None)]
        while pending:
            first, last, pid = pending.pop()
            if pid is not None:
                yield first, pid
            elif found := self.find_peer(first, last):
                token = found[0]
                pending += [
                    (token + 1, last, None),
                    (token, token, found[1]),
                    (first, token - 1, None),
                ]

    def is_linked(self) -> bool:
        """Whether the file has a name. With no descriptor to ask through, it may have."""
        fd = self.fileno()
        return self.name is not None and (fd < 0 or os.fstat(fd).st_nlink > 0)


def path_of(name: str) -> str:
    return f"{FOLDER}/{name}"


def above_stdio(fd: int) -> int:
    """Move a new descriptor off 0, 1 and 2, where a daemon's stray print would reach the file."""
    if fd > 2:
        return fd
    try:
        return above_stdio(os.dup(fd))
    finally:
        os.close(fd)


_mapped: weakref.WeakValueDictionary[Key, Segment] = weakref.WeakValueDictionary()
_mapping = _thread.RLock()


def _unlock_in_child() -> None:
    global _mapping
    _mapping = _thread.RLock()


os.register_at_fork(after_in_child=_unlock_in_child)


def find(key: Key) -> Segment | None:
    return _mapped.get(key)


def key_of(fd: int, header: Header) -> Key:
    status = os.fstat(fd)
    return status.st_dev, status.st_ino, header.identity


def _map(fd: int, size: int, name: str | None) -> Segment:
    if not _native.pid_namespace():
        warnings.warn(
            "/proc is not mounted, so armsync cannot recover what a killed process held; "
            "mount it, or import armsync before a chroot",
            RuntimeWarning,
            stacklevel=1,
        )
    try:
        if size <= sys.maxsize:
            return Segment(fd, size, b"" if name is None else os.fsencode(path_of(name)))
    except OSError as error:
        if error.errno != errno.ENOMEM:
            raise
    raise _no_room(size)


def _no_room(size: int) -> OSError:
    return OSError(errno.ENOMEM, f"this process has no room to map an object of {size} bytes")


def map_file(fd: int, header: Header, name: str | None) -> Segment:
    """The segment for an open file whose header has been checked. The caller keeps `fd`."""
    key = key_of(fd, header)
    with _mapping:
        segment = _mapped.get(key)
        if segment is None:
            segment = _map(fd, header.size, name)
            segment.header, segment.key, segment.name = header, key, name
            segment.pickles_out = None
            _mapped[key] = segment
        return segment


def format_file(
    fd: int, kind: int, shape: Shape, size: int, name: str | None, trailer: int = 0
) -> Segment:
    """Give an empty file its size and a header, and map it. That takes only the header's page."""
    if size > sys.maxsize:  # A 32-bit kernel might refuse the file first, and name no size.
        raise _no_room(size)
    header = Header(kind, size, os.urandom(16), shape, trailer)
    hole = header.is_elastic * (_HOLE_IF_ANONYMOUS if name is None else _HOLE_IF_NAMED)
    try:
        os.ftruncate(fd, size + hole)
    except OSError:  # The process may have a limit on the size of files.
        os.ftruncate(fd, size)
    os.pwrite(fd, header.pack(), 0)
    return map_file(fd, header, name)


@functools.cache
def _never_overcommits() -> bool:
    try:
        with open("/proc/sys/vm/overcommit_memory", "rb") as setting:
            return setting.read() == b"2\n"
    except OSError:
        return False


def create_anonymous(kind: int, shape: Shape, size: int) -> Segment:
    """A segment with no name, which the kernel frees when the last process lets go of it."""
    fd = above_stdio(_native.create_memory_file())
    try:
        size += -size % 4 + _TRAILER
        segment = format_file(fd, kind, shape, size, None, _TRAILER)
        if _never_overcommits():  # The kernel would answer a page that it lacked with SIGBUS.
            _native.reserve_pages(fd, size)
        return segment
    finally:
        os.close(fd)
