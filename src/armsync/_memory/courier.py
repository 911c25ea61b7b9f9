"""Handing a segment's descriptor to a process that cannot open it for itself.

The kernel closes /proc/PID/fd to all but root once a process has changed its user id or has file
capabilities, and root's is closed to a worker that has dropped root. Such a sender runs one thread,
which waits on a datagram socket with an abstract address and so leaves no file. Anyone can reach
that socket, so it gives a descriptor only for the random password in the segment's pickles.
"""

from __future__ import annotations

import _thread
import errno
import os
import sys
import weakref

from .. import _native
from .._typing import TYPE_CHECKING, Any
from .segment import Segment, above_stdio

if TYPE_CHECKING:
    import socket

# The socket's address, and the password.
Order = tuple[bytes, bytes]

_PASSWORD_SIZE = 16
_SECONDS_PER_REMINDER = 0.25  # Asking again is how a receiver finds that the sender has died.

_segments: weakref.WeakValueDictionary[bytes, Segment] = weakref.WeakValueDictionary()
_post: tuple[_native.Descriptor, bytes] | None = None


def _forget_in_child() -> None:
    global _post
    if _post:
        _post[0].close()
    _post = None


os.register_at_fork(after_in_child=_forget_in_child)


def _open_socket() -> tuple[_native.Descriptor, bytes]:
    import socket

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as new:
        new.bind("")  # The kernel picks an address.
        return _native.Descriptor(new.fileno()), new.getsockname()


def _borrow(descriptor: _native.Descriptor) -> socket.socket:
    """A socket object that never closes the number, which may be the program's by then."""
    import socket

    borrowed: Any = type("Borrowed", (socket.socket,), {"__del__": socket.socket.detach})
    result: socket.socket = borrowed(socket.AF_UNIX, socket.SOCK_DGRAM, 0, descriptor.fileno())
    result.setblocking(False)
    return result


def _answer(post: socket.socket) -> None:
    import socket

    password, receiver = post.recvfrom(_PASSWORD_SIZE)
    segment = _segments.get(password)
    fd = -1 if segment is None else segment.fileno()
    rights = (
        [(socket.SOL_SOCKET, socket.SCM_RIGHTS, fd.to_bytes(4, sys.byteorder))] if fd >= 0 else []
    )
    if receiver:
        post.sendmsg([password], rights, 0, receiver)


def _serve(descriptor: _native.Descriptor, post: socket.socket, poller: Any) -> None:
    try:
        # Only poll may block: the kernel restarts a call on whatever has the number by then.
        while poller.poll() and descriptor.fileno() >= 0:
            try:
                _answer(post)
            except OSError:  # The receiver has gone, or does not read.
                continue
    finally:
        descriptor.close()


def _start() -> tuple[_native.Descriptor, bytes]:
    import select
    import signal

    descriptor, address = _open_socket()
    poller = select.poll()
    poller.register(descriptor.fileno(), select.POLLIN)
    before = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:  # Signals are for the program's own threads.
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        _thread.start_new_thread(_serve, (descriptor, _borrow(descriptor), poller))
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return descriptor, address


def offer(segment: Segment) -> Order | None:
    """How to ask this process for the segment; None if it can have no socket or no thread."""
    global _post
    post = _post
    if post is None or post[0].fileno() < 0:
        try:
            post = _post = _start()
        except (ImportError, OSError, RuntimeError):
            return None
    if segment.password is None:
        segment.password = os.urandom(_PASSWORD_SIZE)
    password = segment.password
    _segments[password] = segment
    return post[1], password


def fetch(order: Order) -> int | None:
    """A new descriptor; None if the sender has ended, is out of reach or has let the segment go."""
    import select
    import socket

    address, password = order
    descriptor, _ = _open_socket()
    post, poller = _borrow(descriptor), select.poll()
    poller.register(post, select.POLLIN)
    try:
        while True:
            try:  # noqa: SIM105 (contextlib would add a tenth to the time of the import)
                post.sendto(password, address)
            except BlockingIOError:  # Others are asking too.
                pass
            if not poller.poll(1000 * _SECONDS_PER_REMINDER):
                continue
            reply, rights, flags, _ = post.recvmsg(
                _PASSWORD_SIZE, socket.CMSG_LEN(4), socket.MSG_CMSG_CLOEXEC
            )
            fd = int.from_bytes(rights[0][2][:4], sys.byteorder) if rights else None
            if reply == password and flags & socket.MSG_CTRUNC and fd is None:
                raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))
            if reply == password:
                return None if fd is None else above_stdio(fd)
            if fd is not None:  # A stranger's.
                os.close(fd)
    except ConnectionRefusedError:
        return None
    finally:
        descriptor.close()
