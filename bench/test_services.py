"""A call and its reply between two processes, and what a server costs while nobody calls.

The peers are two bare queues, pyzmq's REQ and REP, and iceoryx2's request and response.
"""

import contextlib
import ctypes
import itertools
import os
import queue
import signal
import time
import uuid

import iceoryx2
import zmq

import armsync
import report
from measure import calibrated, fork, together

REQUEST = bytes(range(64))
WARMING = 20

# Each of these yields two functions, which make a process's way to call or to answer once.


@contextlib.contextmanager
def with_service():
    service = armsync.Service()

    def answer():
        request = service.accept()
        request.reply(request.item)

    yield lambda: service.call, lambda: answer


@contextlib.contextmanager
def with_queues():
    there, back = armsync.Queue(), armsync.Queue()

    def call(item):
        there.put(item)
        return back.get()

    yield lambda: call, lambda: lambda: back.put(there.get())


@contextlib.contextmanager
def with_pyzmq():
    address = f"ipc://@{uuid.uuid4().hex}"

    def caller():
        socket = zmq.Context().socket(zmq.REQ)
        socket.connect(address)
        return lambda item: socket.send(item) or socket.recv()

    def server():
        socket = zmq.Context().socket(zmq.REP)
        socket.bind(address)
        return lambda: socket.send(socket.recv())

    yield caller, server


@contextlib.contextmanager
def with_iceoryx2(sleeps):
    """It has no call that waits. An event service in each direction lets both sides sleep."""
    iceoryx2.set_log_level(iceoryx2.LogLevel.Error)
    name, payload = uuid.uuid4().hex, iceoryx2.Slice[ctypes.c_uint8]

    def ports(side, rings, hears):
        node = iceoryx2.NodeBuilder.new().create(iceoryx2.ServiceType.Ipc)

        def service(suffix):
            return node.service_builder(iceoryx2.ServiceName.new(name + suffix))

        calls = service("").request_response(payload, payload).open_or_create()
        port = getattr(calls, f"{side}_builder")().initial_max_slice_len(len(REQUEST)).create()
        notifier = service(rings).event().open_or_create().notifier_builder().create()
        listener = service(hears).event().open_or_create().listener_builder().create()

        def send(sender, item):
            sample = sender.loan_slice_uninit(len(item))
            ctypes.memmove(sample.payload_ptr, item, len(item))
            pending = sample.assume_init().send()
            if sleeps:
                notifier.notify()
            return pending

        def receive(receiver):
            while (sample := receiver.receive()) is None:
                if sleeps:
                    listener.blocking_wait()
            return sample, ctypes.string_at(sample.payload_ptr, len(REQUEST))

        return port, send, receive

    def caller():
        client, send, receive = ports("client", "there", "back")
        return lambda item: receive(send(client, item))[1]

    def server():
        port, send, receive = ports("server", "back", "there")
        return lambda: send(*receive(port))

    yield caller, server


def round_trip(library):
    def run(count):
        def ask(ready):
            call = caller()
            ready()
            for number in range(-WARMING, count):
                if number == 0:
                    started = time.perf_counter()
                assert call(REQUEST) == REQUEST
            return (time.perf_counter() - started) / count

        def serve(ready):
            answer = server()
            ready()
            for _ in itertools.repeat(None, WARMING + count):
                answer()

        with library() as (caller, server):
            return together(ask, serve)[0]

    return calibrated(run, 200)


def test_a_call(race):
    libraries = {
        "Service": with_service,
        "two Queues": with_queues,
        "pyzmq": with_pyzmq,
        "iceoryx2": lambda: with_iceoryx2(sleeps=True),
        "iceoryx2, polling": lambda: with_iceoryx2(sleeps=False),
    }
    race(
        "a call of 64 B and its reply",
        {name: round_trip(library) for name, library in libraries.items()},
        {"Service": {"two Queues": 0.5, "pyzmq": 3, "iceoryx2": 3, "iceoryx2, polling": 3}},
    )


def test_an_idle_server():
    service, started = armsync.Service(), time.process_time()
    with contextlib.suppress(queue.Empty):
        service.accept(3)
    share = (time.process_time() - started) / 3
    report.figures.append(("CPU of an idle server", f"{share:.3%} of a core", "near zero"))


def test_a_server_that_dies():
    def serve(number):
        kept.append(service.accept())
        time.sleep(0.03 + number / 1000)
        killed.store(time.monotonic())
        os.kill(os.getpid(), signal.SIGKILL)

    service, killed, kept, delays = armsync.Service(), armsync.AtomicFloat(), [], []
    for number in range(25):
        (server := fork.Process(target=serve, args=[number])).start()
        with contextlib.suppress(armsync.ServerDied):
            service.call(None)
        delays.append(time.monotonic() - killed.load())
        server.join()
    report.figures.append(("from a server's death to ServerDied", report.summary(delays), "100 ms"))
