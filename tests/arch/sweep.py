"""Issues every instruction that the backend in use has. Each step prints its name first, so the
last line names whatever killed the process."""

import contextlib
import itertools
import mmap
import os

import armsync
from armsync import Order, arm
from armsync.lab import _kernels, _plan

WIDTHS = [8, 16, 32, 64]
OPTIONS = ["sy", "st", "ld"] + [
    domain + access for domain in ("ish", "osh", "nsh") for access in ("", "st", "ld")
]
UPDATES = ["exchange"] + [f"fetch_{name}" for name in ("add", "and", "or", "xor", "min", "max")]


def instructions(memory):
    for barrier, option in itertools.product([arm.dmb, arm.dsb], OPTIONS):
        barrier(option)
    for name in ("isb", "wfe", "wfi", "sev", "sevl", "yield_", "clrex"):
        print(name, flush=True)
        getattr(arm, name)()


def on_memory(memory):
    for bits in WIDTHS:
        arm.exclusive_update(memory, 0, 0, 0, bits=bits)
    for swap in (arm.swp, arm.swpb):
        with contextlib.suppress(armsync.UnsupportedError):
            swap(memory, 0, 0)
    arm.sync_instruction_cache(memory)


def atomics(memory):
    for bits, signed, order in itertools.product(WIDTHS, [True, False], Order):
        armsync.fence(order)
        atomic = armsync.AtomicInt.from_buffer(memory, bits=bits, signed=signed)
        if order not in (Order.RELEASE, Order.ACQ_REL):
            atomic.load(order)
        if order not in (Order.ACQUIRE, Order.ACQ_REL):
            atomic.store(0, order)
        for update in UPDATES:
            getattr(atomic, update)(0, order)
        atomic.compare_exchange(0, 0, order)
        atomic.compare_exchange_weak(0, 0, order)


def spinning(memory):
    for cls, wait in itertools.product(
        [armsync.SpinMutex, armsync.SpinSemaphore], ["wfe", "wfi", "yield", "spin"]
    ):
        print(cls.__name__, wait, flush=True)
        lock = cls(wait=wait)
        with lock:
            assert not lock.acquire(timeout=0.1)


def lab_rows(memory):
    """A round of each kernel, which costs far less than lab.bench's calibration would."""
    rows = _plan.rows(armsync.backend(), sorted(os.sched_getaffinity(0)))
    # The other contexts run the same instruction in another loop.
    for row in (row for row in rows if row.cores and not row.context.startswith("after")):
        print(row.label, flush=True)
        _kernels.sample(row.kernel, row.variant, 1, row.cores)


if __name__ == "__main__":
    for step in (instructions, on_memory, atomics, spinning, lab_rows):
        print(step.__name__, flush=True)
        step(mmap.mmap(-1, 4096))
    print("survived on", armsync.backend())
