"""A put and a get of what people send, against pickle.dumps and pickle.loads with no queue."""

import dataclasses
import enum
import pickle
from typing import NamedTuple

import msgspec
import numpy as np
import pytest

import armsync
from measure import statement

PICKLE = "pickle alone"


@dataclasses.dataclass
class Reading:
    time: float
    sensor: int
    unit: str


class Position(NamedTuple):
    x: float
    y: float
    floor: int


class Mode(enum.Enum):
    IDLE, DRIVING = range(2)


def readings(count):
    return [
        {"time": index / 7, "sensor": index, "label": f"probe {index}"} for index in range(count)
    ]


PLAIN = {
    "a number": 123_456,
    "a short string": "motor stalled",
    "a short string, not ASCII": "Température : 21 °C",
    "a tuple of three": (7, 21.5, "left"),
    "a dict of four": {"time": 1.7e9, "sensor": 7, "unit": "kPa", "valid": True},
    "a nested record": {
        "frame": 123_456,
        "header": {"time": 1.7e9, "camera": "front"},
        "boxes": [(10, 20, 300, 400), (50, 60, 700, 800)],
        "labels": ["person", "dog"],
        "digest": bytes(range(16)),
        "error": None,
    },
    "a list of 1,000 floats": [index / 7 for index in range(1000)],
    "a list of 1,000 ints": list(range(1000)),
    "a list of 100 dicts": readings(100),
    "a string of 1,000 characters": "0123456789" * 100,
    "a string of 10,000 characters": "0123456789" * 1000,
    "a string of 1,000 characters, not ASCII": "温度が高すぎます。 " * 100,
}
ARRAYS = {
    "an array of 3 by 3 floats": np.eye(3),
    "an array of 1,024 samples": np.arange(1024, dtype=np.int16),
    "a dict with two small arrays": {"time": 1.7e9, "gyro": np.ones(3), "field": np.zeros(3)},
}
# This goes to pickle, so the target is only that trying the native encoder first costs little.
OTHERS = {"a list of 100 dicts and then a set": [*readings(100), {7}]}
INSTANCES = {
    "a dataclass": Reading(1.7e9, 7, "kPa"),
    "a named tuple": Position(1.5, 2.5, 3),
    "an enum": Mode.DRIVING,
}
SPEEDS = dict.fromkeys(PLAIN, 2) | dict.fromkeys(ARRAYS, 4) | dict.fromkeys(OTHERS, 0.8)
SPEEDS |= dict.fromkeys(INSTANCES, 3)
ITEMS = PLAIN | ARRAYS | INSTANCES | OTHERS


@pytest.mark.parametrize("work", ITEMS)
def test_item(race, work):
    item, queue = ITEMS[work], armsync.Queue()
    queue.put(item)
    assert repr(queue.get()) == repr(item)
    contenders = {
        "Queue": statement("queue, item = it; queue.put(item); queue.get()", (queue, item)),
        PICKLE: statement(
            "dumps, loads, item = it; loads(dumps(item, 5))", (pickle.dumps, pickle.loads, item)
        ),
    }
    if work in INSTANCES:
        codec = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(type(item)).decode
        contenders["msgspec alone"] = statement(
            "encode, decode, item = it; decode(encode(item))", (*codec, item)
        )
    race(f"put and get, {work}", contenders, {"Queue": {PICKLE: SPEEDS[work]}})
