"""Whatever the bytes, the native decoder gives what pickle would, or declines."""

import mmap
import pickle
import random
import tracemalloc

import numpy as np
import pytest

import armsync
from armsync import _native
from instances import MEMBERS, RECORDS
from plain_items import SIGNATURE, outline, stored
from support import scale

SHARED = ["shared", b"bytes"]
SAMPLES = [
    [None, True, False, 7, 700, -7, 2**40, 2**64 - 1, 1.5, "é€😀", (), [], {}],
    {"key": SHARED, (1, 2): SHARED, "a key of over sixteen bytes": ((1,), (1, 2, 3, 4), "key")},
    ["x" * 256, b"y" * 256],
    (np.arange(3, dtype="u1"), np.ones((2, 2), "f4", "F"), np.array(1.5)),
    [cls(1, SHARED) for cls in RECORDS[:5]],
    [RECORDS[-2](1, 2), *MEMBERS[:2], np.float32(2), RECORDS[-2]()],
]
ARRAY = b"cnumpy\nndarray\n"
STEPS = [
    *(bytes([opcode]) for opcode in b"N\x88((((tld)]}\x85\x86\x87\x94\x94R."),
    *(b"K\x01", b"h\x00", b"h\x01", b"j\x01\0\0\0", b"\x8c\x02ab", b"\x8c\x02ab\x94", b"C\x02ab"),
    *(b"G\x7f\xf8\0\0\0\0\0\0", b"\x8c\x03|u1", b"\x96\x01\0\0\0\0\0\0\0x", ARRAY),
    *(b"b", b"\x81", b"\x97", b"db", b"lb", b"d\x86b", b"\x8c\x05first", b"coperator\ngetitem\n"),
    *(b"cinstances\n%s\n)\x81" % name for name in (b"Plain", b"Slots", b"FrozenSlots")),
    *(b"cinstances\nTyped\n", b"cinstances\nMode\n", b"cbuiltins\ngetattr\n", b"\x8c\x02ON"),
]


def is_decoded(payload):
    """Pickle sees only what the decoder accepts, since other damage could make it do anything."""
    item = _native._decode_plain(payload)
    if item is not NotImplemented:
        assert outline(item) == outline(pickle.loads(payload)), payload
    return item is not NotImplemented


def mutated(payload, others, rng):
    data = bytearray(payload[len(SIGNATURE) : -1])
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(data) + 1), rng.choice(others)
        start = rng.randrange(len(other))
        data[at : at + rng.choice([0, 1, 1, 1, 4, 20])] = rng.choice(
            [b"", rng.randbytes(1), b"\xff" * 4, rng.choice(STEPS), other[start : start + 12]]
        )
    return SIGNATURE + data + b"."


def test_every_truncation():
    for payload in map(stored, SAMPLES):
        assert is_decoded(payload)
        for size in range(len(payload)):
            is_decoded(payload[:size])
            is_decoded(payload[:size] + b".")


def test_random_damage():
    payloads, rng, count = list(map(stored, SAMPLES)), random.Random(0), scale(20_000, 5000)
    decoded = sum(is_decoded(mutated(rng.choice(payloads), payloads, rng)) for _ in range(count))
    assert count / 50 < decoded < count / 2


def test_random_programs():
    rng, count = random.Random(0), scale(20_000, 5000)
    programs = (b"".join(rng.choices(STEPS, k=rng.randint(1, 9))) for _ in range(count))
    assert sum(is_decoded(SIGNATURE + b"NN" + each + b".") for each in programs) > count / 50


def array_of(dtype, shape=b"K\x01\x85", more=b""):
    name = b"\x8c" + bytes([len(dtype)]) + dtype
    return ARRAY + b"(" + shape + name + b"\x96\x08\0\0\0\0\0\0\0AAAAAAAA" + more + b"tR"


DOUBLING = b"N\x94" + b"".join(b"h%c\x86\x94" % number for number in range(200))
DECLINED = {
    "a huge str": b"X\xff\xff\xff\x7fab",
    "huge bytes": b"B\xff\xff\xff\xffab",
    "a size that wraps in 32 bits": b"\x96\x01\0\0\0\x01\0\0\0a",
    "a huge reference": b"j\xff\xff\xff\xff",
    "endless marks": b"(" * 100_000,
    "a key too deep to hash": b"(N" + b"\x85" * 1000 + b"Nd",
    "a key that takes for ever to hash": b"(" + DOUBLING + b"Nd",
    "another class": b"cnumpy\nmemmap_\n",
    "a call of a dataclass": b"cinstances\nPlain\n)R",
    "any attribute of an enum": b"cbuiltins\ngetattr\ncinstances\nMode\n\x8c\x03mro\x86R",
    "the state of a member": b"cinstances\nMode\nK\0\x85R(\x8c\x01aNdb",
    "a buffer that is not there": b"\x97",
    "an array of pointers": array_of(b"O"),
    "an array that starts elsewhere": array_of(b"|u1", more=b"J\xff\xff\xff\xffN\x8c\x01F"),
    "an array with strides": array_of(b"|u1", more=b"K\0M\xff\xff\x85\x8c\x01F"),
    "an array without data": ARRAY + b"J\xff\xff\xff\x7f\x85\x8c\x03|u1N\x87R",
}


@pytest.mark.parametrize("kind", DECLINED)
def test_a_dangerous_pickle_is_declined_cheaply(kind):
    payload = SIGNATURE + DECLINED[kind] + b"."
    tracemalloc.start()
    try:
        declined = _native._decode_plain(payload) is NotImplemented
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert declined and peak < 200_000


def test_an_array_cannot_be_larger_than_its_data():
    assert is_decoded(SIGNATURE + array_of(b"|u1", b"K\x08\x85") + b".")
    for shape in b"K\x09\x85", b"J\0\0\0\x40" * 3 + b"\x87", b"J\xfe\xff\xff\xff\x85":
        assert not is_decoded(SIGNATURE + array_of(b"|u1", shape) + b".")


def test_a_member_may_come_by_name_as_from_early_releases_of_python_3_11():
    assert is_decoded(SIGNATURE + b"cbuiltins\ngetattr\ncinstances\nMode\n\x8c\x02ON\x86R.")


def test_nesting_costs_no_stack():
    item = _native._decode_plain(SIGNATURE + b"N" + b"\x85" * scale(300_000, 50_000) + b".")
    assert type(item[0][0]) is tuple


@pytest.mark.parametrize("padding", [0, 100_000])
@pytest.mark.parametrize(
    ("damage", "error"),
    [(b"\x8c\x06\xffarker", UnicodeDecodeError), (b"\xff\x06marker", pickle.UnpicklingError)],
)
def test_get_reports_damage_and_goes_on(damage, error, padding, name):
    q = armsync.Queue(name=name, buffer_size=2**20)
    q.put_many([("marker", bytes(padding)), "next"])
    with open(f"/dev/shm/{name}", "r+b") as file, mmap.mmap(file.fileno(), 0) as memory:
        memory.seek(memory.find(b"\x8c\x06marker"))
        memory.write(damage)
    with pytest.raises(error) as failure:
        q.get_nowait()
    with pytest.raises(error):
        failure.value.load_item()
    assert q.get_nowait() == "next"
