"""Shared values between this 64-bit process and a 32-bit one with no floating-point unit."""

import ctypes
import pickle
import subprocess

import pytest

import rig
from armsync import Array, AtomicFloat, SharedBuffer, Value
from ctypes_users import Reading
from support import PATIENCE, ROOT

pytestmark = [pytest.mark.rig, pytest.mark.timeout(900)]

PEER = """
import ctypes, pickle, sys
from armsync import Array, LayoutError, Value
from ctypes_users import Reading
name = sys.argv[1]
assert ctypes.sizeof(ctypes.c_long) == 4
long, items, reading, total, memory = pickle.load(sys.stdin.buffer)
long.value += 2**40
items[1] = 2**63
reading.at.y, reading.flags = 7, 5
total.fetch_add(0.1)
memory.buf[0] = 9
assert Value(Reading, name=name + ".reading").name == b"lidar"
assert Value("q", name=name).value == Value(name=name).value == 2**40 + 1
try:
    Value("l", name=name)
except LayoutError as error:
    print(error)
"""


def test_each_reads_what_the_other_wrote_or_is_refused(name):
    if ctypes.sizeof(ctypes.c_long) != 8:
        pytest.skip("needs a 64-bit host")
    shared = long, items, reading, total, memory = (
        Value("l", 1, name=name),
        Array("Q", 2, lock=False),
        Value(Reading, b"lidar", name=f"{name}.reading"),
        AtomicFloat(1.0, bits=32),
        SharedBuffer(1),
    )
    printed = subprocess.check_output(
        [rig.prepare(rig.TARGETS["armv6"]), "-c", PEER, name],
        input=pickle.dumps(shared),
        cwd=ROOT / "tests",
        timeout=PATIENCE,
    )
    assert b"created with the type int64, not the type int32" in printed
    assert (long.value, items[:], reading.at.y, reading.flags) == (2**40 + 1, [0, 2**63], 7, 5)
    assert (total.load(), memory.buf[0]) == (ctypes.c_float(1.1).value, 9)
