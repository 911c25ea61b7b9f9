"""Mapped segments, and their names. csrc/lib/ creates, checks and maps them."""

from __future__ import annotations

import errno
import functools
import os
import warnings
from collections.abc import Callable, Iterator

from .. import _native
from .format import HEADER_SIZE, Kind, Shape

MEMFD_NAME = "armsync"
FOLDER = _native.NAMED_FOLDER

EITHER, CREATE, ATTACH, REPLACE = range(4)  # As `create` in armsync.h.
NOBODY = -1  # As an owner or a group.

_ACKS_IN_HEADER = range(168, HEADER_SIZE, 4)

Key = tuple[int, int, bytes]  # Device, inode and the header's random identity.


class Segment(_native.Segment):
    """A buffer over one file of shared memory. It is unmapped when its last reference goes."""

    __slots__ = ("__weakref__",)

    def acks(self) -> range:
        """The offsets of the words that acknowledgements may use."""
        start = self.size - self.trailer
        is_sound = self.trailer and start >= HEADER_SIZE and start % 4 == self.trailer % 4 == 0
        return range(start, self.size, 4) if is_sound else _ACKS_IN_HEADER

    def peers(self) -> Iterator[tuple[int, int]]:
        """The token and process id of each process with a token of its own, oldest first."""
        token = 0
        while found := self.peer_after(token):
            token = found[0]
            yield found

    def is_arena(self) -> bool:
        return bool(self.kind == Kind.Arena)

    def is_linked(self) -> bool:
        """Whether the file has a name. With no descriptor to ask through, it may have."""
        fd = self.fileno()
        return self.name is not None and (fd < 0 or os.fstat(fd).st_nlink > 0)


def path_of(name: str) -> str:
    return f"{FOLDER}/{name}"


def check_name(name: str) -> str:
    """The name without its leading slash."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a str or None, not {type(name).__name__}")
    if "\0" in name:
        raise ValueError(f"name {name!r} may have no NUL")
    _native.check_name(name)
    return name.removeprefix("/")


def _warn_without_proc() -> None:
    if not _native.pid_namespace():
        warnings.warn(
            "/proc is not mounted, so armsync cannot recover what a killed process held; "
            "mount it, or import armsync before a chroot",
            RuntimeWarning,
            stacklevel=1,
        )


def open_named(
    name: str,
    trust: tuple[int, int],
    kind: int = 0,
    how: int = ATTACH,
    mode: int = 0,
    shape: Shape = (),
    given: int = 0,
    fill: Callable[[Segment], None] | None = None,
) -> Segment:
    """With only a name, an owner and a group, it attaches to any kind. See csrc/lib/named.h."""
    segment = _native.open_named(Segment, name, how, mode, trust, kind, shape, given, fill)
    _warn_without_proc()
    return segment


def open_file(fd: int, name: str | None, label: str) -> Segment:
    _warn_without_proc()
    return _native.open_file(Segment, fd, name, label)


def unlink(name: str, key: Key) -> None:
    """Remove the name, unless it has since been given to another object."""
    path = path_of(name)
    status = os.lstat(path)
    if (status.st_dev, status.st_ino) != key[:2]:
        raise FileNotFoundError(
            errno.ENOENT, "already unlinked; the name is another object's", path
        )
    os.unlink(path)


@functools.cache
def _never_overcommits() -> bool:
    try:
        with open("/proc/sys/vm/overcommit_memory", "rb") as setting:
            return setting.read() == b"2\n"
    except OSError:
        return False


def create_anonymous(kind: int, shape: Shape, size: int) -> Segment:
    """A segment with no name, which the kernel frees when the last process lets go of it."""
    _warn_without_proc()
    segment = _native.create_anonymous(Segment, kind, shape, size)
    if _never_overcommits():  # The kernel would answer a page that it lacked with SIGBUS.
        _native.reserve_pages(segment.fileno(), segment.size)
    return segment
