"""Named objects: files in /dev/shm, which is where shm_open puts them too."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Callable

from .. import _native
from .._base.errors import LayoutError
from .format import Shape, read_header
from .segment import FOLDER, Key, Segment, above_stdio, format_file, map_file, path_of

_LONGEST_NAME = 255


def check_name(name: str) -> str:
    """The name without its leading slash."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a str or None, not {type(name).__name__}")
    bare = name.removeprefix("/")
    if "/" in bare or "\0" in bare:
        raise ValueError(f"name {name!r} may have a '/' only at its start, and no NUL")
    if bare in ("", ".", "..") or len(os.fsencode(bare)) > _LONGEST_NAME:
        raise ValueError(f"name {name!r} must be a file name of 1 to {_LONGEST_NAME} bytes")
    return bare


def open_file(name: str, owner: int | None, flags: int = os.O_RDWR) -> int:
    """Open the regular file of that name, if it belongs to this user or to `owner`."""
    path = path_of(name)
    # O_PATH lets the file be judged before it is opened, and the same file be opened afterwards.
    handle = os.open(path, _native.O_PATH | os.O_NOFOLLOW)
    try:
        status = os.fstat(handle)
        if stat.S_ISLNK(status.st_mode):
            raise OSError(errno.ELOOP, "armsync does not follow symbolic links", path)
        if status.st_uid not in (os.geteuid(), owner):
            advice = f"owned by user {status.st_uid}; pass owner={status.st_uid} to trust that user"
            raise PermissionError(errno.EACCES, advice, path)
        if not stat.S_ISREG(status.st_mode):
            raise LayoutError(f"{path} is not an armsync object: it is not a regular file")
        try:
            return above_stdio(os.open(f"/proc/self/fd/{handle}", flags))
        except FileNotFoundError:
            raise OSError("armsync needs /proc to be mounted") from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
    finally:
        os.close(handle)


def attach(name: str, owner: int | None) -> Segment:
    fd = open_file(name, owner)
    try:
        return map_file(fd, read_header(fd, path_of(name)), name)
    finally:
        os.close(fd)


def _map_and_reserve(fd: int, kind: int, shape: Shape, size: int, name: str) -> Segment:
    """Take the pages now, since a sparse file would raise SIGBUS when they ran out.

    That is slow, so whatever can refuse the object at once comes first.
    """
    space = os.fstatvfs(fd)
    free = space.f_bavail * space.f_frsize
    try:
        if size <= free or space.f_blocks == 0:  # No blocks means no limit.
            segment = format_file(fd, kind, shape, size, name)
            _native.reserve_pages(fd, size)
            return segment
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
    message = f"{size} bytes are needed and {FOLDER} has {free} free"
    raise OSError(errno.ENOSPC, message, path_of(name))


def create(
    name: str, mode: int, kind: int, shape: Shape, size: int, fill: Callable[[Segment], None]
) -> Segment:
    """Build the object in a file with no name, then link it: nobody sees it half made."""
    path = path_of(name)
    if os.path.lexists(path):  # Says so even if there is no room for a second one.
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), path)
    folder = os.open(FOLDER, _native.O_PATH | os.O_DIRECTORY)
    try:
        fd = above_stdio(os.open(FOLDER, _native.O_TMPFILE | os.O_RDWR, 0o600))
        try:
            os.fchmod(fd, mode | 0o600)  # Unlike open, this ignores the umask.
            segment = _map_and_reserve(fd, kind, shape, size, name)
            fill(segment)
            os.fchmod(fd, mode)
            # Only with a folder's descriptor does os.link use linkat, which follows the link.
            os.link(f"/proc/self/fd/{fd}", name, dst_dir_fd=folder)
            return segment
        except FileExistsError:
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), path) from None
        finally:
            os.close(fd)
    finally:
        os.close(folder)


def unlink(name: str, key: Key) -> None:
    """Remove the name, unless it has since been given to another object."""
    path = path_of(name)
    status = os.lstat(path)
    if (status.st_dev, status.st_ino) != key[:2]:
        raise FileNotFoundError(
            errno.ENOENT, "already unlinked; the name is another object's", path
        )
    os.unlink(path)
