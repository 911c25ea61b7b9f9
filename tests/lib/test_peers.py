"""C programs, which have no Python in them, with each other and with Python."""

import contextlib
import itertools
import json
import os
import queue
import signal
import struct
import subprocess

import pytest

import armsync
from lib.programs import build
from support import PATIENCE, QEMU_USER, ROOT, is_asleep, python, scale, wait_until


@contextlib.contextmanager
def running(command, *arguments):
    with subprocess.Popen(
        [*command, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def item_for(number):
    """As peer.c makes them."""
    words = 1 + (number * 37 % 200 if number % 61 else number * 7919 % 2**32 % 75000)
    return struct.pack("I", number) * words


def test_many_threads_share_each_handle(peer, name):
    subprocess.run([*peer, "threads", name, str(scale(20_000, 600))], check=True, timeout=PATIENCE)


@pytest.mark.parametrize("role", ["forks", "forks_beside_threads"])
def test_a_forked_child_is_a_peer_of_its_own(peer, name, role):
    if role != "forks" and (QEMU_USER or "ASAN_OPTIONS" in os.environ):
        pytest.skip("qemu-user and the sanitizer's malloc are unsafe to fork beside threads")
    subprocess.run([*peer, role, name, str(scale(1000, 30))], check=True, timeout=PATIENCE)


def test_a_signal_s_handler_cancels_every_wait(peer, name):
    with running(peer, "cancelling", name, 0) as process:
        assert process.stdout.readline() == "ready\n"
        tasks = os.listdir(f"/proc/{process.pid}/task")
        wait_until(lambda: sum(map(is_asleep, tasks)) >= 19)
        process.terminate()
        assert process.wait(PATIENCE) == 0


def test_items_go_to_c_and_back(peer, name):
    there, back = (armsync.Queue(name=f"{name}.{each}") for each in ("queue", "back"))
    with running(peer, "echo", name, 200) as process:
        for item in map(item_for, range(200)):
            there.put(item)
            assert back.get(timeout=PATIENCE) == item
        assert process.wait(PATIENCE) == 0


def test_items_go_from_c_to_c(peer, name):
    back = armsync.Queue(name=f"{name}.back")
    with running(peer, "echo", name, 500), running(peer, "produce", name, 500):
        assert [back.get(timeout=PATIENCE) for _ in range(500)] == [*map(item_for, range(500))]


def test_a_c_program_is_seen_and_is_recovered_from(peer, name):
    deaths = []
    mutex = armsync.Mutex(name=f"{name}.mutex", on_owner_died=deaths.append)
    single = armsync.SpscQueue(name=f"{name}.single")
    with running(peer, "hold", name, 0) as process:
        assert process.stdout.readline() == "ready\n"
        about = json.loads(python("-m", "armsync", "inspect", mutex.name, "--json").stdout)
        assert about["holders"] == [{"role": "holder", "pid": process.pid, "alive": True}]
        assert process.pid in about["attached"] and not mutex.acquire(False)
        channel = armsync.Broadcast(name=f"{name}.broadcast")
        assert channel.subscribers == 1
        with pytest.raises(RuntimeError, match="another live process"):
            single.put(b"")
    assert mutex.acquire(False) and deaths == [mutex] and channel.subscribers == 0
    single.put(b"next")
    assert single.get_nowait() == b"next"


def work(name):
    """The same as peer.c's."""
    mutex = armsync.Mutex(name=f"{name}.mutex", on_owner_died=id)
    items, progress = armsync.Queue(name=f"{name}.queue"), armsync.AtomicInt(name=f"{name}.atomic")
    words = armsync.SharedBuffer(8, name=f"{name}.buffer").buf.cast("I")
    for number in itertools.count():
        with mutex:
            assert mutex.owner_died or words[0] == words[1]
            words[0] = words[1] + 1
            with contextlib.suppress(queue.Full):
                items.put_nowait(item_for(number))
            words[1] = words[0]
        with contextlib.suppress(queue.Empty):
            item = items.get_nowait()
            assert item == item_for(*struct.unpack_from("I", item))
        progress.fetch_add(1)


@pytest.mark.parametrize("pythons", [0, 1])
def test_random_kills_on_either_side(peer, name, crew, pythons):
    progress, command = armsync.AtomicInt(name=f"{name}.atomic"), [*peer, "work", name, "0"]

    def c_work():
        os.execvp(command[0], command)

    roles = [c_work] * (3 - pythons) + [lambda: work(name)] * pythons
    crew.kill_at_random(roles, scale(1000, 30), progress, 300)
    items = armsync.Queue(name=f"{name}.queue")
    for item in [items.get_nowait() for _ in range(items.qsize())]:
        assert item == item_for(*struct.unpack_from("I", item))


@pytest.mark.parametrize("linking", [[], ["--shared"]], ids=["static", "shared"])
def test_the_example_of_a_sensor(tmp_path, name, linking):
    sensor = build(ROOT / "examples/c/sensor.c", tmp_path, *linking)
    with running(sensor, name) as process:
        read = python(ROOT / "examples/c/read_sensor.py", name).stdout
        assert [line.split()[:2] for line in read.splitlines()] == [
            ["reading", f"{n}:"] for n in range(5)
        ]
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 0


def test_the_example_of_the_article(tmp_path):
    article = build(ROOT / "examples/c/article.c", tmp_path)
    printed = subprocess.run(article, capture_output=True, text=True, check=True, timeout=PATIENCE)
    lines = printed.stdout.splitlines()
    assert sorted(lines[:-1]) == sorted(
        f"thread {who} wrote line {n} whole" for who in "AB" for n in range(3)
    )
    assert lines[-1] == "2 workers did 100 tasks, which add up to 5050"
