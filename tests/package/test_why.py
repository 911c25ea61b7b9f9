"""armsync why, and the waiters that ls and inspect show."""

import json
import os
from pathlib import Path

import pytest

import armsync
import armsync.multiprocessing as mp
from armsync._cli import main
from blockers import SLEEPERS, blocked
from support import wait_until

pytestmark = pytest.mark.python_alone


@pytest.fixture
def why(capsys):
    def run(subject, kind):
        """The findings of that kind, once there are any. A sleeper is awake now and then."""

        def look():
            assert main(["why", str(subject), "--json"]) == 0
            return [f for f in json.loads(capsys.readouterr().out)["findings"] if f["kind"] == kind]

        return wait_until(look)

    return run


def pids_in(finding):
    return [each["pid"] for each in finding["processes"]]


@pytest.mark.parametrize("kind", ["named", "anonymous", "drop-in"])
def test_it_names_the_cycle_of_a_deadlock(kind, name, crew, why, capsys):
    def take(first, second):
        with first:
            ready.wait()
            second.acquire()

    make = {"anonymous": armsync.Mutex, "drop-in": mp.Lock}.get(kind)
    locks = [make() if make else armsync.Mutex(name=f"{name}.{n}") for n in range(3)]
    ready = armsync.Barrier(3)
    jobs = [crew.process(take, locks[n], locks[n - 1]) for n in range(3)]
    (found,) = why(jobs[0].pid, "deadlock")
    assert sorted(pids_in(found)) == sorted(job.pid for job in jobs)
    assert found["text"].count("which is held by") == 3 and (make or f"{name}.2" in found["text"])
    assert all("python" in each["command"] for each in found["processes"])
    wait_until(lambda: main(["why"]) == 0 and found["text"] in capsys.readouterr().out)


@pytest.mark.parametrize("kind", SLEEPERS)
def test_it_sees_every_kind_of_wait(kind, crew, why):
    def wait():
        with blocked(kind) as blocker:
            blocker.call(None)

    waiter = crew.process(wait).asleep()
    assert pids_in(why(waiter.pid, "waits")[0])[0] == waiter.pid


@pytest.mark.parametrize("cls", ["Mutex", "permits"])
def test_it_names_a_stopped_holder(cls, name, crew, why):
    options = {"recover": True} if cls == "permits" else {}
    lock = (armsync.BoundedSemaphore if options else armsync.Mutex)(name=name, **options)
    holder = crew.holding(lock.acquire)
    assert pids_in(why(name, "held")[0]) == [holder.pid]
    holder.stop()
    waiter = crew.process(lock.acquire)
    (found,) = why(name, "stopped")
    assert pids_in(found) == [holder.pid, waiter.pid] and f"-CONT {holder.pid}" in found["text"]


def test_it_names_the_subscriber_that_holds_a_writer_up(name, crew, why):
    frames, kept = armsync.Broadcast(1, overflow="block", name=name), []
    slow = crew.holding(lambda: kept.append(frames.subscribe()))
    crew.holding(lambda: kept.append(frames.subscribe(maxsize=1)))
    writer = crew.process(frames.put_many, [1, 2])
    (found,) = why(name, "waits")
    assert pids_in(found) == [writer.pid, slow.pid] and "holds it up" in found["text"]


def test_it_names_the_server_that_has_a_request(name, crew, why):
    service, kept = armsync.Service(name=name), []
    caller = crew.process(service.call, 1)
    assert "waits for a server" in why(name, "waits")[0]["text"]
    server = crew.holding(lambda: kept.append(service.accept()))
    assert pids_in(why(caller.pid, "waits")[0]) == [caller.pid, server.pid]


def test_it_names_a_queue_that_nobody_reads_or_that_is_shut_down(name, why, capsys):
    q = armsync.Queue(name=name)
    q.put_many([1, 2])
    assert "holds 2 items, and nobody reads it" in why(name, "unread")[0]["text"]
    q.shutdown()
    assert "replace=True" in why(name, "shut down")[0]["text"]
    assert main(["why", f"{name}.missing"]) == 1 and "armsync ls" in capsys.readouterr().err


def test_waiters_are_shown_steadily_with_shutdown_and_age(name, crew, capsys):
    def inspect(suffix):
        assert main(["inspect", name + suffix, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    q, newest = armsync.Queue(name=f"{name}.q"), armsync.Latest(name=f"{name}.newest")
    waiters = [crew.process(q.get).asleep() for _ in range(3)]
    q.put(1), newest.set(1)
    wait_until(lambda: sum(each.done() for each in waiters) == 1)
    expected = [{"pid": each.asleep().pid, "for": "an item"} for each in waiters if not each.done()]
    assert [inspect(".q")["waiting"] for _ in range(5)] == [expected] * 5
    q.shutdown()
    assert inspect(".q")["shut_down"] and inspect(".newest")["age"] >= 0


def test_looking_changes_nothing(name, crew, capsys):
    def stored():
        with open(f"/dev/shm/{name}", "rb") as file:
            return file.read(1 << 20)

    for make, use in [
        (armsync.Mutex, lambda lock: lock.acquire()),
        (lambda name: armsync.BoundedSemaphore(recover=True, name=name), lambda s: s.acquire()),
        (armsync.Queue, lambda q: q.put(1)),
        (armsync.Broadcast, lambda b: (b.subscribe(), b.put(1))),
        (armsync.Latest, lambda newest: newest.set(1)),
    ]:
        crew.process(lambda make=make, use=use: use(make(name=name)) and None).result()
        before = stored()
        for command in ["why", name], ["inspect", name], ["ls"]:
            assert main(command) == 0
        assert stored() == before
        os.unlink(f"/dev/shm/{name}")


def test_rm_refuses_an_object_that_is_in_use(name, crew, capsys):
    kept = []
    user = crew.holding(lambda: kept.append(armsync.Queue(name=name)))
    assert main(["rm", name]) == 1 and f"process {user.pid}" in capsys.readouterr().err
    user.kill()
    assert main(["rm", name]) == 0 and not Path("/dev/shm", name).exists()
    crew.holding(lambda: kept.append(armsync.Queue(name=name)))
    assert main(["rm", "--force", name]) == 0 and not Path("/dev/shm", name).exists()
