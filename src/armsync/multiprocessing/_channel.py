"""A queue with a descriptor that is readable while there are items, as a pipe's is.

A process that asks for the descriptor becomes a watcher: it binds a datagram socket to one of 64
abstract addresses, which leave no file. Its bit in a shared word says that it has seen the queue
empty, and so needs a datagram after the next put. Until there is a watcher, a put only looks at
that word.

Both sides look with a read-modify-write, the producer after its put and the watcher before it
looks at the queue, so they cannot miss each other. Datagrams are sent and dropped under a lock, so
none comes late, for an item that the watcher has taken already. A producer that is killed before it
rings delays its own item, until the next put or the watcher's next look.
"""

from __future__ import annotations

import contextlib
import errno
import os
import socket

from .. import _native
from .._classes.atomics import AtomicArray
from .._classes.mutex import RecursiveMutex
from .._classes.queues import Queue
from .._memory.format import ELASTIC
from .._typing import Any
from ._anonymous import create

_DATAGRAMS = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
_MOST_WATCHERS = 64
_WAITING = 0  # The index of the watchers' bits. The lock takes the other two words.


class _Watch:
    __slots__ = ("number", "pid", "socket")

    def __init__(self, number: int, fd: int) -> None:
        self.number, self.pid, self.socket = number, os.getpid(), _native.Descriptor(fd)


def _new_socket() -> socket.SocketType:
    """The native type, which is made in a third of the time."""
    return socket.SocketType(socket.AF_UNIX, _DATAGRAMS)


def _drain(fd: int) -> None:
    try:
        while True:
            os.read(fd, 1)
    except BlockingIOError:
        return


class Channel:
    __slots__ = ("_bell", "_made_lock", "_watch", "_words", "queue")

    def __init__(self, queue: Queue[Any], words: AtomicArray) -> None:
        self.queue, self._words = queue, words
        self._made_lock: RecursiveMutex | None = None
        self._watch: _Watch | None = None
        self._bell: tuple[int, _native.Descriptor] | None = None  # Of the last watcher rung.

    @classmethod
    def create(cls, maxsize: int) -> Channel:
        queue = create(Queue, (ELASTIC, maxsize, False))
        return cls(queue, create(AtomicArray, (64, False, 3)))

    @property
    def _lock(self) -> RecursiveMutex:
        """It is recursive for the sake of a signal handler that puts."""
        if self._made_lock is None:
            lock = self._words._part(RecursiveMutex, 8, ())
            lock._on_owner_died = id  # There is nothing to repair.
            self._made_lock = lock
        return self._made_lock

    def __reduce__(self) -> tuple[Any, ...]:
        return Channel, (self.queue, self._words)

    def put(self, item: object, block: bool = True, timeout: float | None = None) -> None:
        if block is True and timeout is None:
            self.queue.put(item)
        else:
            self.queue.put(item, block, _native.wait_seconds(timeout))
        if self._words.fetch_or(_WAITING, 0):
            self._ring_for_all()

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        try:
            if block is True and timeout is None:
                return self.queue.get()
            return self.queue.get(block, _native.wait_seconds(timeout))
        finally:
            if self._watch:
                self._look()

    def fileno(self) -> int:
        watch = self._watch
        if watch and watch.pid == os.getpid() and (fd := watch.socket.fileno()) >= 0:
            has_rung = not self._words[_WAITING] >> watch.number & 1
            if has_rung != self.queue.empty():
                return fd
        with self._lock:
            return (self._look() or self._start_watching()).socket.fileno()

    def stop_watching(self) -> None:
        self._watch = None

    def _address(self, number: int) -> str:
        return f"\0armsync-{self.queue._place.segment.header.identity.hex()}-{number}"

    def _send_to(self, number: int) -> None:
        if self._bell and self._bell[0] == number and (fd := self._bell[1].fileno()) >= 0:
            try:
                os.write(fd, b"!")
                return
            except OSError as error:  # It may have gone, and another may have its number.
                if error.errno not in (errno.ECONNREFUSED, errno.ENOTCONN):
                    raise
        with contextlib.closing(_new_socket()) as new:
            new.connect(self._address(number))
            self._bell = number, _native.Descriptor(new.fileno())
            new.send(b"!")

    def _ring(self, number: int) -> None:
        try:
            self._send_to(number)
        except (ConnectionRefusedError, BlockingIOError):
            self._bell = None  # The watcher has gone, or has datagrams enough.
        self._words.fetch_and(_WAITING, (1 << _MOST_WATCHERS) - 1 - (1 << number))

    def _ring_for_all(self) -> None:
        with self._lock:
            while (waiting := self._words[_WAITING]) and not self.queue.empty():
                self._ring(waiting.bit_length() - 1)

    def _start_watching(self) -> _Watch:
        with contextlib.closing(_new_socket()) as new:
            for number in range(_MOST_WATCHERS):
                try:
                    new.bind(self._address(number))
                except OSError as error:
                    if error.errno != errno.EADDRINUSE:
                        raise
                    continue
                watch = self._watch = _Watch(number, new.fileno())
                self._words.fetch_or(_WAITING, 1 << number)
                self._look()
                return watch
        raise OSError(errno.EMFILE, f"at most {_MOST_WATCHERS} processes can select on one queue")

    def _look(self) -> _Watch | None:
        """Make this process's descriptor agree with the queue. None if it has none."""
        with self._lock:
            watch = self._watch
            if watch is None or watch.pid != os.getpid() or (fd := watch.socket.fileno()) < 0:
                self._watch = None
                return None
            bit = 1 << watch.number
            if self.queue.empty():
                self._words.fetch_or(_WAITING, bit)
                _drain(fd)
            if self._words[_WAITING] & bit and not self.queue.empty():
                self._ring(watch.number)
            return watch
