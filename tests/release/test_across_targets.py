"""What needs more than one emulated machine, or a CPU that no target has."""

import dataclasses
import shlex
import subprocess

import pytest

import armsync
import rig
from support import PATIENCE, ROOT

pytestmark = [pytest.mark.rig, pytest.mark.timeout(900)]


def launcher(name, cpu=None):
    target = rig.TARGETS[name]
    return rig.prepare(
        dataclasses.replace(target, name=f"{name}-on-{cpu}", cpu=cpu) if cpu else target
    )


@pytest.mark.parametrize(
    ("target", "cpu", "backend"),
    [
        *[(name, None, target.backend) for name, target in rig.TARGETS.items()],
        ("armv6", "cortex-a7", "armv7"),  # The build that ran on the ARM1176.
        ("armv6", "max", "armv8-a32"),
        ("armv8", "cortex-a53", "armv8"),
    ],
)
def test_the_demo_runs_with_the_right_backend(target, cpu, backend):
    lines = subprocess.check_output(
        [launcher(target, cpu), ROOT / "examples/demo.py"], text=True
    ).splitlines()
    assert lines[0] == f"backend: {backend}" and "not hardware times" in lines[1]
    assert [line.split()[0] for line in lines[2:]] == ["ok"] * 3


def test_a_cpu_before_armv6k_is_refused_at_import():
    done = subprocess.run(
        [launcher("armv6", "arm1136-r2"), "-c", "import armsync"], capture_output=True, text=True
    )
    assert done.returncode == 1 and "ImportError: armsync cannot run on this CPU" in done.stderr


PEER = """
import armsync, os, pickle, struct, sys
name, me = sys.argv[1], int(sys.argv[2])
mutex, total = armsync.Mutex(name=name + ".mutex"), armsync.AtomicInt(name=name + ".total")
both = armsync.Barrier(2, name=name + ".barrier")
classes = armsync.SpscQueue, armsync.Queue
queues = [cls(name=name + cls.__name__, buffer_size=2048) for cls in classes]
elastic = [cls(name=name + ".elastic" + cls.__name__) for cls in classes]
channel = armsync.Broadcast(4, overflow="block", name=name + ".broadcast")
subscription, latest = channel.subscribe(), armsync.Latest(name=name + ".latest")
both.wait()
for number in range(600):  # They take turns to write, and both read.
    item = bytes([number % 256]) * (number * 37 % 5000)
    if number % 2 == me:
        channel.put(item), latest.set(number)
    assert subscription.get() == item and latest.wait(number)[1] in (number, number + 1)
for number in range(2000):
    with mutex:
        total.store(total.load() + 2**32 + 1)
    item = [number, pickle.PickleBuffer(bytes(number % 300))]
    queues[me].put(item)
    assert queues[1 - me].get() == [number, bytes(number % 300)]
for number in range(1200):  # Each grows for the other, and shrinks.
    item = bytes([number % 256]) * (number * 37 % 5000 if number % 600 else 20 << 20)
    elastic[me].put(item)
    assert elastic[1 - me].get() == item
both.wait()
assert all(os.stat("/dev/shm/" + each.name).st_blocks * 512 <= 16 << 20 for each in elastic)
assert total.load() == 4000 * (2**32 + 1)
if me == 0:
    anonymous = armsync.RecursiveMutex(on_owner_died=id)
    anonymous.acquire()
    queues[0].put(anonymous)
    both.wait()
else:
    anonymous = queues[0].get()
    assert not anonymous.acquire(False)
    both.wait()
    with anonymous:
        assert anonymous.owner_died
print(struct.calcsize("P"), flush=True)
os._exit(0)
"""


@pytest.mark.parametrize(
    "targets", [("armv6", "armv8-lse"), ("armv8", "armv8-a32")], ids=" with ".join
)
def test_32_bit_and_64_bit_processes_share_objects(targets, name):
    pythons = [launcher(target) for target in targets]
    peers = [
        subprocess.Popen([python, "-c", PEER, name, str(me)], stdout=subprocess.PIPE, text=True)
        for me, python in enumerate(pythons)
    ]
    try:
        assert sorted(peer.communicate(timeout=PATIENCE)[0] for peer in peers) == ["4\n", "8\n"]
    finally:
        for peer in peers:
            peer.kill()


def c_peer(name, folder):
    target = rig.TARGETS[name]
    rig.prepare(target)
    system, library = target.system, target.system.extension.with_name("_c")
    sources = [ROOT / "tests/lib/peer.c", library / "libarmsync.a"]
    subprocess.run(
        [*shlex.split(system.compiler), f"-I{library}", *sources, "-o", folder / name], check=True
    )
    return [system.qemu, "-cpu", target.cpu, "-L", system.root, folder / name]


@pytest.mark.parametrize(
    "targets", [("armv6", "armv8-lse"), ("armv8", "armv8-a32")], ids=" to ".join
)
def test_items_go_between_32_bit_and_64_bit_c_and_on_to_python(targets, name, tmp_path):
    commands = [
        [*c_peer(target, tmp_path), role, name, "2000"]
        for target, role in zip(targets, ["produce", "echo"], strict=True)
    ]
    peers, back = [*map(subprocess.Popen, commands)], armsync.Queue(name=f"{name}.back")
    try:
        for number in range(2000):
            assert set(memoryview(back.get(timeout=PATIENCE)).cast("I")) == {number}
        assert [peer.wait(PATIENCE) for peer in peers] == [0, 0]
        assert armsync.AtomicInt(name=f"{name}.atomic").load() == 2000 << 32
    finally:
        for peer in peers:
            peer.kill()
