"""A camera's 1080p frames, with their metadata, to three subscribers that copy nothing.

At 30 frames a second, the subscribers sleep between frames and check one pixel. kickmsg and
iceoryx2 copy each frame once, behind a header, and pyzmq sends and receives with copy=False.
"""

import contextlib
import ctypes
import dataclasses
import datetime
import struct
import time
import uuid

import iceoryx2
import kickmsg
import numpy as np
import pytest
import zmq

import armsync
from measure import together
from topics import kickmsg_region

SHAPE = 1080, 1920, 3
SUBSCRIBERS, DEPTH, WARMING, FRAMES = 3, 4, 12, 30
HEADER = struct.Struct("<d56x")
SIZE = HEADER.size + int(np.prod(SHAPE))
ONE_COPY = "one plain copy"


@dataclasses.dataclass
class Frame:
    image: np.ndarray
    time: float


def timed(step):
    def run():
        started = time.perf_counter()
        for _ in range(50):
            step()
        return (time.perf_counter() - started) / 50

    run()
    return run


@pytest.mark.parametrize(("rows", "width", "copies"), [("", 1920, 1.5), (", padded rows", 2048, 2)])
def test_in_one_process(race, rows, width, copies):
    image = np.ones((1080, width, 3), np.uint8)[:, :1920]
    source, destination = np.ones(SHAPE, np.uint8), np.ones(SHAPE, np.uint8)
    frames = armsync.Broadcast(DEPTH)
    readers = [frames.subscribe() for _ in range(SUBSCRIBERS)]

    def publish():
        frames.put(Frame(image, 1.5))
        for reader in readers:
            assert reader.get(copy=False).image[-1, -1, -1] == 1

    contenders = {
        "Broadcast": timed(publish),
        ONE_COPY: timed(lambda: np.copyto(destination, source)),
    }
    race(f"a 1080p frame to 3 subscribers{rows}", contenders, {"Broadcast": {ONE_COPY: 1 / copies}})


# Each of these yields two functions, which make a process's way to send a Frame or to receive one.


@contextlib.contextmanager
def with_armsync():
    frames = armsync.Broadcast(DEPTH)
    yield lambda: frames.put, lambda: frames.subscribe().stream(copy=False).__next__


def unpack(buffer):
    image = np.frombuffer(buffer, np.uint8, SIZE - HEADER.size, HEADER.size).reshape(SHAPE)
    return Frame(image, *HEADER.unpack_from(buffer))


def pack(buffer, frame):
    HEADER.pack_into(buffer, 0, frame.time)
    np.copyto(unpack(buffer).image, frame.image)


@contextlib.contextmanager
def with_pyzmq():
    address = f"ipc://@{uuid.uuid4().hex}"

    def sender():
        socket = zmq.Context().socket(zmq.XPUB)
        socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        socket.bind(address)
        for _ in range(SUBSCRIBERS):
            socket.recv()
        return lambda frame: socket.send_multipart(
            [HEADER.pack(frame.time), frame.image], copy=False
        )

    def receiver():
        socket = zmq.Context().socket(zmq.SUB)
        socket.connect(address)
        socket.subscribe(b"")

        def receive():
            header, pixels = socket.recv_multipart(copy=False)
            return Frame(np.frombuffer(pixels, np.uint8).reshape(SHAPE), *HEADER.unpack(header))

        return receive

    yield sender, receiver


@contextlib.contextmanager
def with_kickmsg():
    def sender():
        publisher = kickmsg.Publisher(region)

        def send(frame):
            slot = publisher.allocate()
            pack(memoryview(slot), frame)
            slot.publish(SIZE)

        return send

    def receiver():
        subscriber, patience = kickmsg.Subscriber(region), datetime.timedelta(seconds=60)
        return lambda: unpack(memoryview(subscriber.receive_view(patience)))

    with kickmsg_region(SIZE, 2 * DEPTH, SUBSCRIBERS) as region:
        yield sender, receiver


@contextlib.contextmanager
def with_iceoryx2():
    """An event service beside the frames lets its subscribers sleep."""
    iceoryx2.set_log_level(iceoryx2.LogLevel.Error)
    name, memory = iceoryx2.ServiceName.new(uuid.uuid4().hex), ctypes.c_uint8 * SIZE

    def services():
        node = iceoryx2.NodeBuilder.new().create(iceoryx2.ServiceType.Ipc)
        builder = node.service_builder(name).publish_subscribe(iceoryx2.Slice[ctypes.c_uint8])
        builder = builder.max_subscribers(SUBSCRIBERS).max_publishers(1)
        frames = builder.subscriber_max_buffer_size(DEPTH).open_or_create()
        return frames, node.service_builder(name).event().open_or_create()

    def sender():
        frames, events = services()
        publisher = frames.publisher_builder().initial_max_slice_len(SIZE).create()
        notifier = events.notifier_builder().create()

        def send(frame):
            sample = publisher.loan_slice_uninit(SIZE)
            pack(memory.from_address(sample.payload_ptr), frame)
            sample.assume_init().send()
            notifier.notify()

        return send

    def receiver():
        frames, events = services()
        subscriber, held = frames.subscriber_builder().create(), [None]
        listener = events.listener_builder().create()

        def receive():
            while (sample := subscriber.receive()) is None:
                listener.blocking_wait()
            held[0] = sample
            return unpack(memory.from_address(sample.payload_ptr))

        return receive

    yield sender, receiver


def cpu_per_frame(library):
    def camera(make, ready):
        send, image = make(), np.ones(SHAPE, np.uint8)
        ready()
        for number in range(-WARMING, FRAMES):
            if number == 0:
                started = time.process_time()
            send(Frame(image, number))
            time.sleep(1 / 30)
        return time.process_time() - started

    def subscriber(make, ready):
        receive = make()
        ready()
        for number in range(-WARMING, FRAMES):
            if number == 0:
                started = time.process_time()
            frame = receive()
            assert frame.time == number and frame.image[-1, -1, -1] == 1
        return time.process_time() - started

    def run():
        with library() as (sender, receiver):
            readers = [lambda ready: subscriber(receiver, ready)] * SUBSCRIBERS
            return sum(together(lambda ready: camera(sender, ready), *readers)) / FRAMES

    return run


def test_between_processes(race):
    libraries = {
        "Broadcast": with_armsync,
        "pyzmq": with_pyzmq,
        "kickmsg": with_kickmsg,
        "iceoryx2": with_iceoryx2,
    }
    race(
        "CPU for that frame at 30 a second, in 4 processes",
        {name: cpu_per_frame(library) for name, library in libraries.items()},
        {"Broadcast": {"pyzmq": 4, "kickmsg": 1, "iceoryx2": 1}},
    )
