"""Types and work for the tests of shared values. Spawned children import this too."""

import ctypes

import armsync


class Point(ctypes.Structure):
    _fields_ = [("x", ctypes.c_double), ("y", ctypes.c_int32)]


class Reading(ctypes.Structure):
    _fields_ = [
        ("name", ctypes.c_char * 8),
        ("value", ctypes.c_float),
        ("flags", ctypes.c_uint32, 3),
        ("at", Point),
        ("rgb", ctypes.c_uint8 * 3),
    ]


class Slotted(ctypes.Structure):
    __slots__ = ()
    _fields_ = [("x", ctypes.c_int32)]


class Gauge(armsync.Value):
    def __init__(self, unit, **where):
        super().__init__("d", 1.0, **where)
        self.unit = unit


def change(things):
    for name in ("locked", "passed", "bare", "swapped", "gauge"):
        things[name].value += 1
    things["point"].y, things["bare point"].y, things["slotted"].x = 1, 2, 3
    things["text"].value = things["gauge"].unit
    things["frame"][:] = bytes([7]) * len(things["frame"])
    things["grid"][1][2] = 4
    things["obj"][0] = 5
    things["bytes"].buf[0] = 6
    things["inside"].fetch_add(0.5)
    with things["lock"]:
        assert things["locked"].get_lock()._is_owned()


def add_one(value):
    with value.get_lock():
        value.value += 1
    return armsync.Array("i", [value.value > 0], lock=False)


def add_and_send_back(number, numbers, q):
    number.value += 1
    numbers[0] += 1
    q.put((number, numbers))
