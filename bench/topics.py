"""Each library's way to publish bytes to several processes.

A topic is a context manager made in the parent, with room for `depth` messages of `size` bytes.
Its `publisher` and `subscriber` run where they are used, and each returns two functions: one for a
message that is copied, and one that stamps or checks a frame in place.
"""

import contextlib
import ctypes
import os
import uuid
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import iceoryx2
import kickmsg

import armsync

STAMP = b"a stamp."
Ends = tuple[Callable[..., Any], Callable[[], Any]]


class Topic(NamedTuple):
    publisher: Callable[[], Ends]
    subscriber: Callable[[], Ends]


@contextlib.contextmanager
def _armsync(size: int, depth: int, subscribers: int) -> Iterator[Topic]:
    channel: armsync.Broadcast[bytes] = armsync.Broadcast(depth, raw=True)

    def stamp() -> None:
        with channel.reserve(size) as view:
            view[-8:] = STAMP

    def subscriber() -> Ends:
        mine = channel.subscribe()

        def check() -> None:
            with mine.receive() as view:
                assert view[-8:] == STAMP

        return mine.get, check

    yield Topic(lambda: (channel.put, stamp), subscriber)


@contextlib.contextmanager
def kickmsg_region(size: int, depth: int, subscribers: int) -> Iterator[Any]:
    settings, name = kickmsg.Config(), f"/bench{uuid.uuid4().hex[:12]}"
    settings.max_subscribers, settings.max_payload_size = subscribers, size
    settings.sub_ring_capacity, settings.pool_size = depth, 2 * depth
    region = kickmsg.SharedRegion.create(name, kickmsg.ChannelType.PubSub, settings)
    try:
        yield region
    finally:
        region.unlink()


@contextlib.contextmanager
def _kickmsg(size: int, depth: int, subscribers: int) -> Iterator[Topic]:
    def publisher() -> Ends:
        mine = kickmsg.Publisher(region)

        def stamp() -> None:
            slot = mine.allocate()
            memoryview(slot)[size - 8 : size] = STAMP
            slot.publish(size)

        return mine.send, stamp

    def subscriber() -> Ends:
        mine = kickmsg.Subscriber(region)
        at_once, waiting = mine.try_receive, mine.receive

        def check() -> None:
            with mine.try_receive_view() as sample:
                assert memoryview(sample)[-8:] == STAMP

        return lambda: at_once() or waiting(60.0), check

    with kickmsg_region(size, depth, subscribers) as region:
        yield Topic(publisher, subscriber)


@contextlib.contextmanager
def _iceoryx2(size: int, depth: int, subscribers: int) -> Iterator[Topic]:
    """It has no blocking receive without a second service, so its subscriber yields and retries."""
    iceoryx2.set_log_level(iceoryx2.LogLevel.Error)
    name, kept = iceoryx2.ServiceName.new(uuid.uuid4().hex), []

    def service() -> Any:
        kept.append(node := iceoryx2.NodeBuilder.new().create(iceoryx2.ServiceType.Ipc))
        builder = node.service_builder(name).publish_subscribe(iceoryx2.Slice[ctypes.c_uint8])
        builder = builder.max_subscribers(subscribers).max_publishers(1)
        kept.append(opened := builder.subscriber_max_buffer_size(depth).open_or_create())
        return opened

    def publisher() -> Ends:
        kept.append(mine := service().publisher_builder().initial_max_slice_len(size).create())

        def send(message: bytes = STAMP) -> None:
            sample = mine.loan_slice_uninit(size)
            ctypes.memmove(sample.payload_ptr + size - len(message), message, len(message))
            sample.assume_init().send()

        return send, send

    def subscriber() -> Ends:
        kept.append(mine := service().subscriber_builder().create())

        def receive(length: int = size) -> bytes:
            while (sample := mine.receive()) is None:
                os.sched_yield()
            return ctypes.string_at(sample.payload_ptr + size - length, length)

        def check() -> None:
            assert receive(8) == STAMP

        return receive, check

    try:
        yield Topic(publisher, subscriber)
    finally:
        kept.clear()


TOPICS = {"Broadcast": _armsync, "kickmsg": _kickmsg, "iceoryx2": _iceoryx2}
