"""Counts the instructions and barriers that armsync executes for a call on each ARM backend.

usage: python bench/instructions.py [--write-docs]
qemu logs every block that it runs inside the extension; CPython's own work is left out. A count
is not a time.
"""

import concurrent.futures
import dataclasses
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import report

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tools"))
import rig

# The rig's own target for armv8-a32 has a later Debian, whose counts could not be compared.
TARGETS = rig.TARGETS | {
    "armv8-a32": dataclasses.replace(rig.TARGETS["armv7"], name="armv7-on-armv8", cpu="max")
}
CALLS = {
    "`with mutex`": ("Mutex()", "with it: pass"),
    "Mutex acquire and release": ("Mutex()", "it.acquire(); it.release()"),
    "Semaphore acquire and release": ("Semaphore()", "it.acquire(); it.release()"),
    "`fetch_add(1)`": ("AtomicInt()", "it.fetch_add(1)"),
    "SpscQueue put and get": ("SpscQueue()", "it.put(b'x' * 64); it.get()"),
    "Queue put and get": ("Queue()", "it.put(b'x' * 64); it.get()"),
    "Broadcast put and get": ("Broadcast(4); sub = it.subscribe()", "it.put(b'x' * 64); sub.get()"),
    "Latest set and get": ("Latest()", "it.set(b'x' * 64); it.get()"),
    "Service call and reply": (
        "Service(); Thread(target=it.serve, args=[bytes], daemon=True).start()",
        "it.call(b'x' * 64)",
    ),
}
# Two thirds of what the fixed queues of commit 6acbaa2 took, on each target. For
# armv8-a32, that release ran its ARMv7 code.
MOST = {
    "SpscQueue put and get": [487, 487, 487, 400, 383],
    "Queue put and get": [776, 754, 754, 531, 512],
}
# A queue goes round its first slab before the count starts, and again during it.
REPEATS = 512
SEV = ("e320f004", "d503209f")
# On one core nothing spins, so the two sides of a Service take turns.
START = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
from threading import Thread
from armsync import *
from armsync.arm import sev
"""
# SEV runs nowhere else in this program, so it marks off the stretches to count.
PROGRAM = START + "".join(
    f"it = {make}\nfor count in ({REPEATS + 10}, 0, {REPEATS}):\n"
    f"    sev()\n    for _ in range(count):\n        {code}\n    sev()\n"
    for make, code in CALLS.values()
)
FIND_CODE = "print(*(line.split()[0] for line in open('/proc/self/maps') if '_native' in line))"


def kind_of(word: int, is_a64: bool) -> str:
    """What an instruction orders, from its encoding."""
    if not is_a64:
        if word >> 4 == 0xF57FF05 or word & 0xFFFF0FFF == 0xEE070FBA:  # DMB, or its CP15 form.
            return "barrier"
        return "ordered" if word & 0x0F800DF0 == 0x01800C90 else "plain"  # LDA, STL, LDAEX, STLEX
    if word & 0xFFFFF0FF == 0xD50330BF:
        return "barrier"
    if word & 0x3FA00000 == 0x08A00000:  # CAS
        letters = 1 << 22 | 1 << 15
    elif word & 0x3F000000 == 0x08000000:  # LDAR, STLR and the exclusives
        letters = 1 << 15
    else:  # SWP, LDADD and the like
        letters = 3 << 22 if word & 0x3F200C00 == 0x38200000 else 0
    return "ordered" if word & letters else "plain"


def count(name: str) -> list[dict[str, float]]:
    python = rig.prepare(TARGETS[name])
    with tempfile.NamedTemporaryFile("r") as log:

        def run(ranges: str) -> list[str]:
            settings = {
                "QEMU_LOG": "in_asm,exec,nochain",
                "QEMU_DFILTER": ranges,
                "QEMU_LOG_FILENAME": log.name,
            }
            command = ["setarch", "-R", python, "-c", PROGRAM + FIND_CODE]
            return subprocess.check_output(command, env=os.environ | settings, text=True).split()

        run("0x1..0x2")  # Compiling the modules would move the mappings.
        mappings = run("0x1..0x2")
        assert run(",".join("0x{}..0x{}".format(*each.split("-")) for each in mappings)) == mappings
        text = log.read()

    kinds, marks = {}, set()
    is_a64 = TARGETS[name].system.arch == "arm64"
    for block in text.split("IN:")[1:]:
        lines = re.findall(r"^0x(\w+): +(\w+)", block, re.MULTILINE)
        kinds[int(lines[0][0], 16)] = Counter(kind_of(int(word, 16), is_a64) for _, word in lines)
        if lines[0][1] in SEV:
            marks.add(int(lines[0][0], 16))
    stretches: list[Counter[str]] = [Counter()]
    for address in re.findall(r"^Trace .*\[\w+/(\w+)/", text, re.MULTILINE):
        if int(address, 16) in marks:
            stretches.append(Counter())
        stretches[-1].update(kinds[int(address, 16)])
    assert len(stretches) == 1 + 6 * len(CALLS)
    return [
        {kind: (busy[kind] - idle[kind]) / REPEATS for kind in ("plain", "ordered", "barrier")}
        for idle, busy in zip(stretches[3::6], stretches[5::6], strict=True)
    ]


def rows_of(call: str, counts: tuple[dict[str, float], ...]) -> list[list[str]]:
    totals = [round(sum(each.values())) for each in counts]
    instructions = list(map(str, totals))
    if call in MOST:
        instructions = [
            f"{total} ({'**missed** ' * (total > most)}{most})"
            for total, most in zip(totals, MOST[call], strict=True)
        ]
    barriers = [
        f"{each['barrier']:.0f}" + (f" + {each['ordered']:.0f}" * (each["ordered"] > 0.5))
        for each in counts
    ]
    return [[call, "instructions", *instructions], ["", "DMBs + ordered", *barriers]]


if __name__ == "__main__":
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        columns = list(pool.map(count, TARGETS))
    rows = [["Call", "Count (target)", *TARGETS], ["---"] * (2 + len(TARGETS))]
    for call, counts in zip(CALLS, zip(*columns, strict=True), strict=True):
        rows += rows_of(call, counts)
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    print(table)
    if "--write-docs" in sys.argv:
        report.replace_section("bench/instructions.py", table)
