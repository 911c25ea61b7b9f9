"""The selftest fails on faults that are planted in a build of the core. See planted.h."""

import json
import os
import subprocess
import sys

import pytest

import armsync
from support import ROOT, build_package, two_cores

pytestmark = [
    pytest.mark.planted,
    pytest.mark.timeout(1200),  # It compiles the project, which a Pi Zero takes its time over.
]


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Returns the exit status, and what each check that failed had to say."""
    folder = tmp_path_factory.mktemp("planted")
    site = build_package(folder, CFLAGS=f"-Og -g0 -include {ROOT}/tests/package/planted.h")
    report = folder / "report.json"

    def run(fault, file, *filters, seconds=300):  # A check ends at its first fault.
        arguments = [*filters, f"--seconds={seconds}", f"--json={report}"]
        print(json.dumps([fault, file, arguments]), file=driver.stdin, flush=True)
        status = next(int(line) for line in driver.stdout if line.strip().isdigit())
        checks = json.loads(report.read_text())["checks"]
        return status, {c["name"]: c["detail"] for c in checks if c["status"] == "failed"}

    with subprocess.Popen(
        [sys.executable, ROOT / "tests/package/planting.py"],
        env=os.environ | {"PYTHONPATH": site},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as driver:
        try:
            yield run
        finally:
            driver.kill()


def test_the_workouts_need_no_order_but_what_the_core_gives(planted):
    assert planted("NO_FAULT", "", "stress", seconds=2) == (0, {})


GUARDED_BY = {
    "mutex.c": ["Mutex", "RecursiveMutex"],
    "mutex.c condition.c": ["Condition"],
    "mutex.c barrier.c": ["Barrier"],
    "semaphore.c permits.c": ["Semaphore", "BoundedSemaphore", "BoundedSemaphore/recover"],
    "spin.c": ["SpinMutex", "SpinSemaphore"],
    "rwlock.c": ["RWLock"],
    "event.c": ["Event", "Event.clear"],
    "atomic.c": [
        "AtomicInt release, acquire",
        "AtomicInt SEQ_CST",
        "AtomicInt wait, notify",
    ],
    "spsc.c": ["SpscQueue"],
    "mpmc.c": ["Queue", "JoinableQueue"],
    "single.c slabs.c": ["SpscQueue/elastic"],
    "many.c slabs.c": ["Queue/elastic"],
    "broadcast.c slabs.c": ["Broadcast", "Latest"],
    "service.c slabs.c": ["Service"],
    "stack.c": ["Stack"],
}


@pytest.mark.parametrize("fault", ["NO_RELEASE", "NO_ACQUIRE"])
@pytest.mark.parametrize("file", GUARDED_BY)
def test_a_missing_barrier_shows_in_the_data(planted, file, fault):
    status, faults = planted(fault, file, *(f"stress {name}" for name in GUARDED_BY[file]))
    assert (status, list(faults)) == (1, GUARDED_BY[file])
    assert not [detail for detail in faults.values() if "hung" in detail or "died" in detail]


@two_cores
@pytest.mark.skipif(armsync.backend() != "x86_64", reason="only x86-64 is known to reorder them")
def test_a_load_that_really_passes_a_store_shows(planted):
    status, faults = planted("NO_STORE_LOAD", "atomic.c", "stress SEQ_CST")
    assert status == 1 and " data: " in faults["AtomicInt SEQ_CST"]


@pytest.mark.parametrize(
    ("file", "name"), [("mutex.c", "Mutex"), ("atomic.c", "AtomicInt updates")]
)
def test_an_update_that_is_not_atomic_shows(planted, file, name):
    status, faults = planted("SPLIT_CAS", file, f"stress {name}")
    assert (status, list(faults)) == (1, [name])


def test_a_lost_wake_up_is_reported_as_a_hang(planted):
    status, faults = planted("NO_WAKE", "semaphore.c", "stress Semaphore", seconds=0.2)
    assert status == 1 and "a wake-up was lost" in faults["Semaphore"]


def test_a_wrong_verdict_on_a_peer_shows(planted):
    assert planted("ALL_DEAD", "mutex.c", "recovery RecursiveMutex") == (
        1,
        {"RecursiveMutex": "it was taken from a live holder"},
    )
    status, faults = planted("NONE_DEAD", "mutex.c", "recovery RecursiveMutex", seconds=0)
    assert status == 1 and "never came free" in faults["RecursiveMutex"]
