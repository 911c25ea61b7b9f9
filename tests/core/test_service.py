"""A request runs at most once and its reply reaches its own caller, whoever dies."""

import asyncio
import contextlib
import itertools
import os
import queue
import random
import signal
import struct

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

import armsync
from support import PATIENCE, blocked_task, memory_of, run, scale, turns, wait_until

SLOTS = 256
sizes = st.sampled_from([0, 1, 200, 233, 5000, 300_000])


class ServiceModel(RuleBasedStateMachine):
    """Each call is a task, so that the model decides the order of all events."""

    def __init__(self):
        super().__init__()
        self.service, self.loop = armsync.Service(), asyncio.new_event_loop()
        self.numbers, self.is_shut_down = itertools.count(), False
        self.posted, self.accepted = [], []  # (item, task), and (request, task or None).

    def outcome(self, task):
        self.loop.run_until_complete(asyncio.wait([task], timeout=PATIENCE))
        return asyncio.CancelledError if task.cancelled() else task.exception() or task.result()

    @rule(size=sizes)
    def call(self, size):
        item = next(self.numbers), os.urandom(size)
        task = self.loop.create_task(self.service.call_async(item))
        self.loop.run_until_complete(turns())
        if self.is_shut_down:
            assert isinstance(self.outcome(task), armsync.ShutDown)
        else:
            self.posted.append((item, task))

    @rule(size=sizes)
    def call_with_no_time(self, size):
        with pytest.raises(armsync.ShutDown if self.is_shut_down else TimeoutError) as caught:
            self.service.call(bytes(size), 0)
        assert self.is_shut_down or caught.value.accepted is False

    @rule()
    def accept(self):
        if not self.posted:
            with pytest.raises(armsync.ShutDown if self.is_shut_down else queue.Empty):
                self.service.accept(0)
            return
        (item, task), request = self.posted.pop(0), self.service.accept(0)
        assert request.item == item
        self.accepted.append((request, task))

    @precondition(lambda self: self.accepted)
    @rule(which=st.integers(0), how=st.sampled_from(["reply", "fail", "drop"]), size=sizes)
    def answer(self, which, how, size):
        request, task = self.accepted.pop(which % len(self.accepted))
        answer = request.item[0], os.urandom(size)
        if how != "drop":
            getattr(request, how)(answer if how == "reply" else KeyError(*answer))
        del request
        if task and how == "reply":
            assert self.outcome(task) == answer
        elif task:
            error = self.outcome(task)
            assert error.args == answer if how == "fail" else type(error) is armsync.ServerDied

    @precondition(lambda self: self.posted)
    @rule(which=st.integers(0))
    def give_up_in_time(self, which):
        _, task = self.posted.pop(which % len(self.posted))
        assert task.cancel() and self.outcome(task) is asyncio.CancelledError

    @precondition(lambda self: self.accepted)
    @rule(which=st.integers(0))
    def give_up_too_late(self, which):
        request, task = self.accepted[which := which % len(self.accepted)]
        self.accepted[which] = request, None
        assert not task or (task.cancel() and self.outcome(task) is asyncio.CancelledError)

    @precondition(lambda self: len(self.posted) > 2)
    @rule()
    def shutdown(self):
        self.service.shutdown()
        self.is_shut_down = True
        while self.posted:
            assert isinstance(self.outcome(self.posted.pop()[1]), armsync.ShutDown)

    @invariant()
    def only_what_was_answered_has_ended(self):
        assert self.service.qsize() == len(self.posted)
        assert not any(task and task.done() for _, task in self.posted + self.accepted)

    def teardown(self):
        for task in asyncio.all_tasks(self.loop):
            task.cancel(), self.outcome(task)
        self.loop.close()


TestServiceModel = ServiceModel.TestCase


def free_slots(service):
    """How many calls can be under way. It leaves none behind."""

    async def count():
        tasks = [asyncio.create_task(service.call_async(b"")) for _ in range(SLOTS + 1)]
        while service.qsize() < SLOTS:
            await asyncio.sleep(0.001)
        found = service.qsize()
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        return found

    return run(count())


def test_random_kills_of_callers_and_servers(crew):
    service, progress = armsync.Service(raw=True), armsync.AtomicInt()
    tickets, runs = armsync.AtomicInt(), armsync.AtomicArray(1 << 22, bits=8)

    def item_of(ticket):
        return struct.pack("q", ticket) * random.choice([1, 1, 29, 30, 1000, 40_000])

    def caller():
        while True:
            ticket = tickets.fetch_add(1)
            try:
                reply = service.call(item_of(ticket), random.choice([None, None, 1e-5]))
                assert reply == struct.pack("q", -ticket) * (len(reply) // 8) and runs[ticket] == 1
                progress.fetch_add(1)
            except TimeoutError as error:
                assert error.accepted or runs.fetch_add(ticket, 1) == 0
            except armsync.ServerDied:
                pass

    def server():
        for request in service.stream():
            (ticket,) = struct.unpack_from("q", request.item)
            assert request.item == request.item[:8] * (len(request.item) // 8)
            assert runs.fetch_add(ticket, 1) == 0
            request.reply(item_of(-ticket))

    crew.kill_at_random([caller] * 3 + [server] * 2, scale(1000, 30), progress, 12)
    assert max(runs[ticket] for ticket in range(tickets.load())) == 1
    assert free_slots(service) == SLOTS


@pytest.mark.parametrize("victim", ["caller", "server"])
def test_the_memory_of_the_dead_comes_back(victim, crew):
    service, large = armsync.Service(raw=True), bytes(20 << 20)
    caller = crew.process(service.call, large)
    wait_until(service.qsize)
    if victim == "server":
        crew.holding(lambda kept=[]: kept.append(service.accept())).kill()
        with pytest.raises(armsync.ServerDied):
            caller.result()
    caller.kill()
    crew.process(service.serve, bytes)
    wait_until(lambda: all(service.call(b"x") for _ in range(300)) and memory_of(service) < 8 << 20)


def test_more_calls_than_slots_wait_their_turn(crew, no_slices):
    async def main():
        calls = [asyncio.create_task(service.call_async(-n)) for n in range(2 * SLOTS + 50)]
        await turns()
        assert service.qsize() == SLOTS
        with pytest.raises(TimeoutError) as caught:
            service.call(0, 0.001)
        assert caught.value.accepted is False
        crew.process(service.serve, abs)
        return await asyncio.gather(*calls)

    service = armsync.Service()
    assert run(main()) == [*range(2 * SLOTS + 50)]


def test_a_late_reply_reaches_no_other_call(crew):
    def is_accepted_and_abandoned():
        with pytest.raises(TimeoutError) as caught:
            service.call("first", 0.01)
        return caught.value.accepted

    async def main():
        second = await blocked_task(service.call_async("second"))
        late.reply("for the first")
        service.accept(0).reply("for the second")
        return await second

    service = armsync.Service()
    server = crew.thread(service.accept)
    wait_until(is_accepted_and_abandoned)
    late = server.result()
    assert run(main()) == "for the second"


def test_threads_call_at_once_through_one_handle(crew):
    def call_many(start):
        return all(service.call(-number) == number for number in range(start, start + 300))

    service = armsync.Service()
    servers = [crew.process(service.serve, abs), crew.thread(service.serve, abs)]
    assert all(each.result() for each in [crew.thread(call_many, n * 300) for n in range(4)])
    service.shutdown()
    assert [each.result() for each in servers] == [None, None]


def test_a_stopped_server_is_not_taken_for_dead(crew):
    def serve():
        request = service.accept()
        signal.raise_signal(signal.SIGSTOP)
        request.reply("late")

    service = armsync.Service()
    server, caller = crew.process(serve), crew.thread(service.call, None)
    os.waitid(os.P_PID, server.pid, os.WSTOPPED)
    with contextlib.suppress(TimeoutError):
        service.call(None, 0.1)  # Several of the other's slices.
    server.resume()
    assert caller.result() == "late"


def test_the_request_of_a_dead_caller_is_not_run(crew):
    service = armsync.Service()
    crew.process(service.call, "never").asleep().kill()
    with pytest.raises(queue.Empty):
        service.accept(0)
