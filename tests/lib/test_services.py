"""Service, recovering permits, and starting in any order, from C against Python."""

import ctypes
import os
from ctypes import byref

import pytest

import armsync
from lib.capi import C, Loan
from support import wait_until


def call(c, service, item, timeout=C.FOREVER):
    reply = Loan()
    result = c.service_call(service, item, len(item), byref(reply), timeout)
    data = ctypes.string_at(reply.data, reply.size) if result >= 0 else None
    assert result < 0 or c.release(byref(reply)) == C.OK
    return result, data


def test_c_calls_python(c, name, crew):
    def act(item):
        return {b"bytes": item * 1000, b"object": [1]}[item]

    theirs, service = armsync.Service(name=name), c.open("service", name)
    server = crew.process(theirs.serve, act)
    assert call(c, service, b"bytes") == (C.OK, b"bytes" * 1000)
    assert call(c, service, b"object")[0] == C.PICKLED
    result, text = call(c, service, b"other")
    assert result == C.FAILED and text.endswith(b"KeyError: b'other'")
    assert c.service_shutdown(service) == C.OK and server.result() is None
    assert call(c, service, b"")[0] == C.SHUT_DOWN


def test_python_calls_c(c, name, crew):
    def outcome_of(answer):
        caller = crew.thread(theirs.call, b"x" * 5000)
        assert c.service_accept(service, byref(request), C.FOREVER) == C.OK
        assert answer() == C.OK and c.release(byref(request)) == C.INVALID
        return caller.result()

    theirs, service, request = armsync.Service(name=name), c.open("service", name), Loan()
    assert c.service_accept(service, byref(request), 0) == C.TIMEOUT
    assert outcome_of(lambda: c.reply(byref(request), request.data, 4000)) == b"x" * 4000
    with pytest.raises(armsync.ServiceError, match=r"^too bright$"):
        outcome_of(lambda: c.fail(byref(request), b"too bright"))
    with pytest.raises(armsync.ServerDied):
        outcome_of(lambda: c.release(byref(request)))


def test_a_c_caller_learns_what_became_of_its_request(c, name, crew):
    theirs, service, kept = armsync.Service(name=name), c.open("service", name), []
    assert call(c, service, b"", 1000)[0] == C.TIMEOUT and theirs.qsize() == 0
    server = crew.process(lambda: (theirs.accept(), os._exit(0)))
    assert call(c, service, b"")[0] == C.SERVER_DIED and server.reap() == 0
    caller = crew.thread(call, c, service, b"")
    kept.append(theirs.accept())
    c.service_cancel(service)
    assert caller.result()[0] == C.UNANSWERED and call(c, service, b"")[0] == C.CANCELLED


def test_c_recovers_permits(c, name, crew):
    permits = c.open("bounded_semaphore", name, 2, recover=1)
    theirs = armsync.BoundedSemaphore(2, recover=True, name=name)
    holder = crew.holding(theirs.acquire)
    assert c.semaphore_release(permits, 1) == C.NOT_HELD
    assert [c.semaphore_acquire(permits, 0) for _ in range(2)] == [C.OK, C.TIMEOUT]
    holder.kill()
    assert c.semaphore_acquire(permits, C.FOREVER) == C.OWNER_DIED
    assert c.semaphore_release(permits, 2) == C.OK and theirs.value == 2


def test_c_waits_for_a_name_and_replaces_its_object(c, name, crew):
    assert c.try_open("queue", name, wait_ns=1000)[0] == C.TIMEOUT
    opening = crew.thread(lambda: c.open("queue", name, wait_ns=C.FOREVER))
    theirs = armsync.Queue(3, name=name)
    old = opening.result()
    c.open("queue", name, create=C.REPLACE, maxsize=3)
    assert c.replaced(old) == 0
    new = c.open("queue", name, create=C.REPLACE, maxsize=4, group=os.getegid() or C.ROOT)
    assert (c.replaced(old), theirs.replaced, c.queue_put(old, b"", 0, 0)) == (1, True, C.SHUT_DOWN)
    assert os.stat(f"/dev/shm/{name}").st_mode & 0o777 == 0o660
    kept, pids, count = [], (ctypes.c_int * 4)(), ctypes.c_size_t()
    other = crew.holding(lambda: kept.append(armsync.Queue.open(name)))
    assert c.peers(new, pids, 4, byref(count)) == C.OK
    assert sorted(pids[: count.value]) == sorted([os.getpid(), other.pid])


def test_c_reads_the_age_of_an_item(c, name):
    newest, version = c.open("latest", name), ctypes.c_uint64()
    assert c.value("latest_age", newest, byref(version)) == -1
    armsync.Latest(name=name).set(b"")
    wait_until(lambda: c.value("latest_age", newest, byref(version)) > 1_000_000)
    assert version.value == 1
