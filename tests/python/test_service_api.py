"""What a Service's callers and servers see when something goes wrong."""

import asyncio
import threading

import numpy as np
import pytest

import armsync
from support import blocked_task, run


class Unloadable:
    def __reduce__(self):
        return int, ("not a number",)


class Awkward(Exception):
    def __init__(self, one, two):
        super().__init__(one + two)


def act(item):
    if item == "unpicklable reply":
        return threading.Lock()
    if isinstance(item, type):
        raise item("a", "b")
    return item


@pytest.fixture
def service(start):
    service = armsync.Service()
    server = start(service.serve, act)
    yield service
    assert service.call("still serving") == "still serving"
    service.shutdown()
    assert server.result() is None


def test_any_item_goes_there_and_back(service):
    event, image = armsync.Event(), np.arange(300_000).reshape(500, 600)[:, ::2]
    service.call(event).set()
    assert event.is_set() and (service.call({"image": image})["image"] == image).all()


def test_a_failure_is_the_servers_exception_with_its_traceback(service):
    with pytest.raises(KeyError, match="'a', 'b'") as caught:
        service.call(KeyError)
    assert "in act" in str(caught.value.__cause__)
    with pytest.raises(armsync.ServiceError, match=r"(?s)in act.*Awkward: ab"):
        service.call(Awkward)
    with pytest.raises(armsync.ServiceError, match="StopIteration"):
        run(service.call_async(StopIteration))


def test_what_cannot_be_sent_or_loaded_fails_its_own_call(service):
    for item in threading.Lock(), "unpicklable reply":
        with pytest.raises(TypeError, match="cannot pickle"):
            service.call(item)
    with pytest.raises(ValueError, match="not a number"):
        service.call(Unloadable())
    with pytest.raises(ValueError, match="timeout"):
        service.call(1, -1)


def test_a_raw_one_carries_buffers_and_fails_with_text(crew):
    service = armsync.Service(raw=True)
    crew.thread(service.serve, lambda data: data[::-1] if data else 1 / 0)
    assert service.call((b"ab", bytearray(b"c"))) == b"cba"
    with pytest.raises(armsync.ServiceError, match=r"^ZeroDivisionError: division by zero$"):
        service.call(b"")
    with pytest.raises(TypeError):
        service.call("text")
    service.shutdown()


def test_a_server_that_is_interrupted_drops_its_request(crew):
    service = armsync.Service()
    server = crew.thread(service.serve, act)
    with pytest.raises(armsync.ServerDied, match="may have run"):
        service.call(KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        server.result()


def test_a_request_is_answered_once_and_by_the_process_that_accepted_it(crew):
    async def main():
        call = await blocked_task(service.call_async(1))
        request = service.accept(0)
        with pytest.raises(RuntimeError, match="process that accepted"):
            crew.process(request.reply, "from a child").result()
        with pytest.raises(TypeError, match="takes an exception"):
            request.fail("text")
        service.shutdown()
        request.reply("after the shutdown")
        with pytest.raises(RuntimeError, match="answered already"):
            request.reply("again")
        return await call

    service = armsync.Service()
    assert run(main()) == "after the shutdown"


def test_a_request_outlives_the_servers_handle(name, crew):
    caller = crew.thread(armsync.Service(name=name).call, bytes(5000))
    request = (server := armsync.Service.open(name)).accept()
    server.close()
    request.reply(request.item * 2)
    assert caller.result() == bytes(10_000)


def test_one_loop_can_serve_and_call():
    async def double(number):
        await asyncio.sleep(0)
        return 2 * number

    async def main():
        server = asyncio.create_task(service.serve_async(double))
        replies = await asyncio.gather(*map(service.call_async, range(5)))
        service.shutdown()
        return replies, await server

    service = armsync.Service()
    assert run(main()) == ([0, 2, 4, 6, 8], None)
