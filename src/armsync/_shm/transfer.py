"""Sending a segment to another process inside a pickle.

The pickle holds a ticket, which lists the ways to the file. The receiver tries them in order of
cost: a descriptor that it was started with, a mapping that it has already, the name, the sender's
descriptor in /proc, the sender's descriptor server (csrc/os/fd_server.h), and at last the
descriptors of every process that it can see.
"""

from __future__ import annotations

import errno
import os
import warnings
import weakref
from collections.abc import Iterator
from multiprocessing import reduction
from typing import Any

from .. import _native
from .._base import stdlib
from . import acks, lifetime
from .format import Ack
from .segment import FOLDER, MEMFD_NAME, Key, Segment, open_file, path_of

# The descriptor server's address, and the segment's password.
Order = tuple[bytes, bytes]

_SECRET = os.urandom(8)  # The first half of every password.
# A fork server takes about 250 descriptors for one child, and the program has some of its own.
_MOST_INHERITED = 64

_inherited: weakref.WeakKeyDictionary[object, dict[int, object]] = weakref.WeakKeyDictionary()


class Ticket:
    """Pickled as a tuple of these arguments. The first release's had only the first four."""

    def __init__(
        self,
        key: Key,
        name: str | None,
        path: str,  # Of the sender's descriptor in /proc; empty if there is none.
        counted: bool = False,
        ack: Ack | None = None,
        order: Order | None = None,
        duplicate: Any = None,  # A DupFd, for the child that is being started.
    ) -> None:
        self.key, self.name, self.path = key, name, path
        self.counted, self.ack, self.order = counted, ack, order
        self.duplicate = duplicate


def _path_in_proc(fd: int) -> str:
    try:  # Not os.getpid(): /proc may belong to another PID namespace.
        return f"/proc/{os.readlink('/proc/self')}/fd/{fd}"
    except OSError:
        return ""


def _pass_to_child(fd: int) -> object | None:
    """As the standard library passes a descriptor that is among a Process's arguments."""
    child = stdlib.child_being_started()
    if not type(child).__module__.startswith("multiprocessing."):
        return None
    passed = _inherited.setdefault(child, {})
    if fd not in passed and len(passed) < _MOST_INHERITED:
        passed[fd] = reduction.DupFd(fd)
    return passed.get(fd)


def send(segment: Segment, name: str | None) -> tuple[Any, ...]:
    """The arguments of a Ticket."""
    lifetime.sweep(2)  # Twice what this adds. Most entries are the same child's other arguments.
    fd = segment.fileno()
    if fd < 0:  # Only those who have it already, or can open its name, will be able to load it.
        return segment.key, name, "", False, None, None
    path = _path_in_proc(fd)
    if duplicate := _pass_to_child(fd):
        return segment.key, name, path, False, acks.issue(segment), None, duplicate
    opens_by_name = (
        name is not None
        and segment.is_linked()
        and os.access(path_of(name), os.R_OK | os.W_OK, effective_ids=True)
    )
    ack = None if opens_by_name else acks.issue(segment)
    # Root's receiver may have dropped root, and a hidden sender's may find the name unlinked.
    needs_no_help = opens_by_name and os.geteuid() != 0 and _native.is_dumpable()
    order = None if needs_no_help else segment.offer(_SECRET + os.urandom(8))
    return segment.key, name, path, False, ack, order


def _above_stdio(fd: int) -> int:
    """Move a new descriptor off 0, 1 and 2, where a daemon's stray print would reach the file."""
    if fd > 2:
        return fd
    try:
        return _above_stdio(os.dup(fd))
    finally:
        os.close(fd)


def _is_the_file(fd: int, ticket: Ticket) -> bool:
    """Process ids, descriptors and names are all used again."""
    status = os.fstat(fd)
    return (status.st_dev, status.st_ino) == ticket.key[:2]


def _map(fd: int | None, ticket: Ticket) -> Segment | None:
    """Closes `fd`."""
    if fd is None:
        return None
    try:
        if not _is_the_file(fd, ticket):
            return None
        segment = open_file(fd, ticket.name, ticket.path)
        return segment if segment.key == ticket.key else None
    finally:
        os.close(fd)


def _open(path: str, ticket: Ticket, denied: list[str]) -> int | None:
    """Judges the file before it opens it, since opening a device or a pipe has effects."""
    try:
        handle = os.open(path, _native.O_PATH)
        try:
            if _is_the_file(handle, ticket):
                return _above_stdio(os.open(f"/proc/self/fd/{handle}", os.O_RDWR))
        finally:
            os.close(handle)
    except PermissionError:
        denied.append(path)
    except (FileNotFoundError, ProcessLookupError):
        pass
    return None


def _inherited_fd(ticket: Ticket) -> int | None:
    """None if an earlier object has used it up, or if the pickle has gone to another process."""
    if ticket.duplicate is None:
        return None
    try:
        fd: int = ticket.duplicate.detach()
        # Whatever this process has opened for itself is not inheritable.
        return _above_stdio(fd) if os.get_inheritable(fd) and _is_the_file(fd, ticket) else None
    except (OSError, LookupError, TypeError):
        return None


def _entries(folder: str) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []


def _open_segments() -> Iterator[str]:
    """Every descriptor in /proc that might be a segment, for when the sender has gone."""
    prefixes = (f"/memfd:{MEMFD_NAME} ", f"{FOLDER}/")
    for pid in filter(str.isdigit, _entries("/proc")):
        for fd in _entries(f"/proc/{pid}/fd"):
            path = f"/proc/{pid}/fd/{fd}"
            try:
                target = os.readlink(path)
            except OSError:
                continue
            if target.startswith(prefixes):
                yield path


def _candidates(ticket: Ticket, denied: list[str]) -> Iterator[int | None]:
    if ticket.name is not None:
        yield _open(path_of(ticket.name), ticket, denied)
    yield _open(ticket.path, ticket, denied)
    if ticket.order:
        fd = _native.fetch_offered(*ticket.order)
        yield None if fd is None else _above_stdio(fd)
    for path in _open_segments():
        yield _open(path, ticket, [])


def _user_of_sender(ticket: Ticket) -> int | None:
    """None if it has ended. One that /proc hides shows as root."""
    try:
        with open(f"{ticket.path.partition('/fd/')[0]}/stat", "rb") as status:
            has_ended = status.read().rpartition(b")")[2].split()[0] == b"Z"
            return None if has_ended else os.fstat(status.fileno()).st_uid
    except (OSError, IndexError):
        return None


def _cause(ticket: Ticket, denied: list[str]) -> OSError:
    if ticket.name is not None:
        path = path_of(ticket.name)
        if path in denied:
            advice = "this user may not open the pickled object, and its sender no longer has it"
            return PermissionError(errno.EACCES, advice, path)
        return FileNotFoundError(errno.ENOENT, "the pickled object was unlinked", path)
    if not ticket.path and not ticket.order:
        cause = "its sender has closed its descriptor, as a daemon does. Create it after that"
    elif (user := _user_of_sender(ticket)) is None:
        cause = (
            "its sender has ended or is in another container, and no process within reach has it. "
            "Keep the sender alive until it is loaded"
        )
    elif ticket.path in denied and (not ticket.order or user not in (0, os.geteuid())):
        advice = "its sender is another user's or hides its descriptors; give the object a name"
        return PermissionError(errno.EACCES, f"the pickled object is out of reach: {advice}")
    else:
        cause = (
            "its sender no longer has it, or cannot be reached. A pickle keeps an object for one "
            "load, and only while the sender's descriptor is open. Keep a handle in the sender"
        )
    return FileNotFoundError(
        errno.ENOENT, f"the pickled object is gone: {cause}, or give it a name"
    )


def _warn(kind: str, error: OSError) -> None:
    """A Pool takes an OSError from unpickling for a closed pipe, and would hang without a word."""
    warning = RuntimeWarning(f"a pickled armsync.{kind} could not be loaded: {error}")
    try:
        warnings.warn(warning, stacklevel=4)
    except RuntimeWarning:  # Warnings are errors here, but the OSError is the one to raise.
        warnings.showwarning(warning, RuntimeWarning, __file__, 0, line="")


def receive(ticket: Ticket, kind: str) -> Segment:
    denied: list[str] = []
    try:
        mapped = (_map(fd, ticket) for fd in _candidates(ticket, denied))
        segment = _map(_inherited_fd(ticket), ticket) or _native.find_segment(Segment, ticket.key)
        if not (segment := segment or next(filter(None, mapped), None)):
            raise _cause(ticket, denied)
    except OSError as error:
        _warn(kind, error)
        raise
    if ticket.ack:
        acks.sign(segment, ticket.ack)
    elif ticket.counted:
        acks.sign_for_first_release(segment)
    lifetime.sweep()
    return segment
