"""Each library's way to pass bytes between processes, as its own documentation shows it.

A channel is a context manager made in the parent. Its `sender` and `receiver` run in the children,
and return the functions to call for one message. Buffers are 16 MiB wherever there is a choice.
"""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cloudtoid_interprocess as cloudtoid
import faster_fifo
import posix_ipc
import zeroq
import zmq

import armsync
from measure import fork

BUFFER = 16 * 1024 * 1024


class Channel(NamedTuple):
    sender: Callable[[], Callable[[bytes], Any]]
    receiver: Callable[[int], Callable[[], bytes]]  # Takes the consumer's number.


Opener = Callable[[int, int], contextlib.AbstractContextManager[Channel]]  # Size, consumers.


def _unique() -> str:
    return f"bench{uuid.uuid4().hex[:12]}"


def _queue(make: Callable[[], Any]) -> Opener:
    def opener(size: int, consumers: int) -> contextlib.AbstractContextManager[Channel]:
        queue = make()
        return contextlib.nullcontext(Channel(lambda: queue.put, lambda _: queue.get))

    return opener


@contextlib.contextmanager
def _pipe(size: int, consumers: int) -> Iterator[Channel]:
    reader, writer = fork.Pipe(duplex=False)
    with reader, writer:
        yield Channel(lambda: writer.send_bytes, lambda _: reader.recv_bytes)


@contextlib.contextmanager
def _posix(size: int, consumers: int) -> Iterator[Channel]:
    queue = posix_ipc.MessageQueue(None, posix_ipc.O_CREX, max_message_size=size)
    try:
        yield Channel(lambda: queue.send, lambda _: lambda: queue.receive()[0])
    finally:
        queue.unlink(), queue.close()


@contextlib.contextmanager
def _zeroq(size: int, consumers: int) -> Iterator[Channel]:
    name = _unique()
    queue = zeroq.Queue(name, element_size=size, capacity=BUFFER // size, create=True)
    try:
        yield Channel(lambda: queue.put, lambda _: queue.get)
    finally:
        queue.close()


@contextlib.contextmanager
def _zmq(size: int, consumers: int) -> Iterator[Channel]:
    sockets = []

    def socket(kind: int) -> Any:
        made = zmq.Context.instance().socket(kind)
        if consumers > 1:  # With no limit, each consumer gets an equal share.
            made.hwm = 0
        sockets.append(made)  # Closing one early could drop what it has yet to deliver.
        return made

    def sender() -> Any:
        push = socket(zmq.PUSH)
        for number in range(consumers):
            push.connect(f"ipc://{folder}/{number}")
        return push.send

    def receiver(number: int) -> Any:
        pull = socket(zmq.PULL)
        pull.bind(f"ipc://{folder}/{number}")
        return pull.recv

    with tempfile.TemporaryDirectory() as folder:
        yield Channel(sender, receiver)


@contextlib.contextmanager
def _cloudtoid(size: int, consumers: int) -> Iterator[Channel]:
    name = _unique()

    def sender() -> Any:
        try_send = cloudtoid.Publisher(name, BUFFER).try_send

        def send(message: bytes) -> None:  # It has no blocking send.
            while not try_send(message):
                os.sched_yield()

        return send

    with cloudtoid.Subscriber(name, BUFFER):  # The last endpoint to close removes the files.
        yield Channel(sender, lambda _: cloudtoid.Subscriber(name, BUFFER).receive)


CHANNELS: dict[str, Opener] = {
    "SpscQueue": _queue(armsync.SpscQueue),
    "Queue": _queue(armsync.Queue),
    "mp.Queue": _queue(fork.Queue),
    "mp.Pipe": _pipe,
    "posix_ipc": _posix,
    "faster-fifo": _queue(lambda: faster_fifo.Queue(BUFFER)),
    "zeroq": _zeroq,
    "pyzmq": _zmq,
    "cloudtoid": _cloudtoid,
}

FIXED: dict[str, Opener] = {
    "fixed SpscQueue": _queue(lambda: armsync.SpscQueue(buffer_size=BUFFER)),
    "fixed Queue": _queue(lambda: armsync.Queue(buffer_size=BUFFER)),
}
