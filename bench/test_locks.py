import mmap
import threading

import atomicshm
import posix_ipc
import pytest
from fastrlock.rlock import FastRLock

import armsync
import report
from measure import contended, count_under, fork, statement
from report import FASTEST


def posix_semaphore():
    semaphore = posix_ipc.Semaphore(None, posix_ipc.O_CREX, initial_value=1)
    semaphore.unlink()
    return semaphore


SHARED = {"Mutex": armsync.Mutex, "mp.Lock": fork.Lock, "posix_ipc": posix_semaphore}
LOCKS = {**SHARED, "threading.Lock": threading.Lock, "fastrlock": FastRLock}


@pytest.mark.parametrize(
    ("work", "code", "most"),
    [
        ("`with lock`", "with it: pass", 0.35),
        ("acquire and release", "it.acquire(); it.release()", 0.6),
    ],
)
def test_uncontended(race, cores, work, code, most):
    contenders = {
        name: statement(code, make())
        for name, make in LOCKS.items()
        if not cores or name.endswith(("Mutex", "Lock"))
    }
    race(
        work + cores, contenders, {"Mutex": {FASTEST: 1} if cores else {"threading.Lock": 1 / most}}
    )


def test_contended(race, cores):
    shares = []
    contenders = {
        name: contended(count_under, make, shares if name == "Mutex" else None)
        for name, make in SHARED.items()
    }
    race(f"4 processes contending{cores}", contenders, {"Mutex": {"mp.Lock": 1 if cores else 3}})
    # The worst round's. Four processes on two cores do not get equal CPU time.
    report.figures.append(
        (f"least share of a Mutex among 4 processes{cores}", f"{min(shares):.0%}", "none starved")
    )


def test_fetch_add(race, cores):
    contenders = {
        "AtomicInt": statement("it.fetch_add(1)", armsync.AtomicInt()),
        "mp.Value": statement("with it.get_lock(): it.value += 1", fork.Value("q")),
    }
    if not cores:
        contenders["atomicshm"] = statement(
            "it.fetch_add(1)", atomicshm.AtomicView(mmap.mmap(-1, 8)).cell_u64(0)
        )
    race(f"`fetch_add(1)`{cores}", contenders, {"AtomicInt": {FASTEST: 1}})


@pytest.mark.parametrize("step", [3, 1000])
def test_fetch_add_of_another_number(race, step):
    cell = atomicshm.AtomicView(mmap.mmap(-1, 8)).cell_u64(0)
    counters = {"AtomicInt": armsync.AtomicInt(), "atomicshm": cell}
    code = f"it.fetch_add({step})"
    contenders = {name: statement(code, each) for name, each in counters.items()}
    race(f"`fetch_add({step})`", contenders, {"AtomicInt": {FASTEST: 1}})
