"""Value and Array do what those of multiprocessing do."""

import array
import copy
import ctypes
import math
import multiprocessing
import operator
import pickle
import threading
from multiprocessing import sharedctypes

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import armsync
from armsync import Array, Value
from ctypes_users import Gauge, Point, Reading
from support import python

STANDARD = multiprocessing.get_context("fork")
CLASSES = ["SynchronizedBase", "Synchronized", "SynchronizedArray", "SynchronizedString"]


class Counter(ctypes.c_int):
    pass


TYPES = [*"cubBhHiIlLqQfd", ctypes.c_bool, ctypes.c_longdouble, ctypes.c_int32.__ctype_be__]
OPERANDS = [
    0,
    1,
    -1,
    200,
    2**31,
    -(2**63),
    2**70 + 5,
    10**400,
    True,
    0.1,
    -0.0,
    1e300,
    math.inf,
    b"x",
    "é",
]
OPERANDS += [None, np.int16(-3), np.float32(2.5)]


def outcome(action, *arguments):
    try:
        return repr(action(*arguments))
    except Exception as error:
        return type(error)


def sent(wrapper):
    """As another process has it: numbers come with no ctypes object until one is needed."""
    return pickle.loads(pickle.dumps(wrapper))


def is_free(lock, crew):
    return crew.thread(lambda: lock.acquire(False) and lock.release() is None).result()


@pytest.mark.parametrize("ctype", [*TYPES, Counter], ids=str)
def test_each_operand_is_converted_or_refused_alike(ctype, crew):
    def story(value):
        told = [value.value]
        for operand in OPERANDS:
            told += [outcome(setattr, value, "value", operand), repr(value.value)]
        return told, outcome(delattr, value, "value")

    assert story(ours := Value(ctype)) == story(STANDARD.Value(ctype))
    assert is_free(ours, crew)


@pytest.mark.parametrize("ctype", TYPES, ids=str)
def test_the_first_write_after_a_pickle_is_alike_too(ctype):
    for operand in OPERANDS:
        both = sent(Value(ctype)), STANDARD.Value(ctype)
        told = [(outcome(setattr, each, "value", operand), repr(each.value)) for each in both]
        assert told[0] == told[1], operand
        assert repr(both[0].get_obj().value) == told[1][1]


bounds = st.none() | st.integers(-8, 8)
indices = st.integers(-8, 8) | st.sampled_from([2**32, -(2**32), 2**64 - 1, 2**70, True, 1.0])
keys = indices | st.builds(slice, bounds, bounds, st.sampled_from([None, 1, 2, -1, 0]))
sources = st.builds(
    lambda make, length: make(range(125, 125 + length)),
    st.sampled_from(
        [
            list,
            bytes,
            *(lambda items, code=code: array.array(code, items) for code in "Bhiqfd"),
            *(lambda items, code=code: np.array(items).astype(code) for code in "bH?ef"),
            lambda items: np.array(items, ">i4"),
            lambda items: np.array(items, "i").repeat(2)[::2],
            lambda items: np.array([items], "B"),
        ]
    ),
    st.integers(0, 6),
)


@given(st.sampled_from(TYPES), st.lists(st.tuples(keys, sources | st.sampled_from(OPERANDS))))
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("obtain", [lambda array: array, sent], ids=["created", "sent"])
def test_items_and_slices_behave_alike(obtain, ctype, steps):
    ours, theirs = obtain(Array(ctype, 6)), STANDARD.Array(ctype, 6)
    for key, source in steps:
        for action, *arguments in ((operator.setitem, key, source), (operator.getitem, key)):
            assert outcome(action, ours, *arguments) == outcome(action, theirs, *arguments)
    assert repr((len(ours), list(ours))) == repr((len(theirs), list(theirs)))


@pytest.mark.parametrize("code", "bBhHiIqQfd")
@pytest.mark.filterwarnings("ignore")
def test_any_buffer_is_assigned_as_ctypes_would(code):
    """The copy in one piece must be taken only where it gives the same."""
    for dtype in [*"bBhHiIqQefd?", ">i4", "S1"]:
        source = np.array([-3, 100, 7]).astype(dtype)
        ours, theirs = Array(code, 5), sharedctypes.RawArray(code, 5)
        for key in (slice(1, 4), slice(None, None, 2), slice(3, 0, -1), slice(0, 2)):
            said = [outcome(operator.setitem, each, key, source) for each in (ours, theirs)]
            assert (said[0], bytes(ours.get_obj())) == (said[1], bytes(theirs)), (dtype, key)
        made = [
            outcome(lambda make=make, source=source: make(code, source)[:])
            for make in (Array, sharedctypes.RawArray)
        ]
        assert made[0] == made[1], dtype


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Value", ("d", 1.5)),
        ("Value", (Point, 1.5, 2)),
        ("Value", (ctypes.c_int * 3, 1, 2)),
        ("Value", (ctypes.c_char * 3, b"a")),
        ("Array", ("i", range(3))),
        ("Array", ("c", b"abc")),
        ("Array", ("u", "abc")),
        ("Array", (Point, [(1.5, 2), (3.5, 4)])),
        ("Array", ("d", 0)),
    ],
)
def test_the_result_is_of_the_same_kind(name, arguments):
    def about(wrapper):
        obj = wrapper.get_obj()
        kinds = [isinstance(wrapper, getattr(sharedctypes, each)) for each in CLASSES]
        members = [hasattr(wrapper, each) for each in ("value", "raw", "x", "__len__")]
        return kinds, members, type(obj), bytes(obj), repr(wrapper).replace(repr(obj), "")

    make, theirs = getattr(armsync, name), getattr(STANDARD, name)(*arguments)
    assert about(make(*arguments)) == about(make(*arguments, lock=None)) == about(theirs)
    bare = make(*arguments, lock=False)
    assert (type(bare), bytes(bare)) == about(theirs)[2:4]


def test_an_array_type_s_own_methods_are_used():
    class Ring(ctypes.c_int * 3):
        def __getitem__(self, index):
            return "mine" if isinstance(index, slice) else super().__getitem__(index % 3) + 100

        def __len__(self):
            return 7

    both = Value(Ring, 1, 2, 3), STANDARD.Value(Ring, 1, 2, 3)
    assert [(each[1], each[4], each[:], len(each)) for each in both] == [(102, 102, "mine", 7)] * 2


@pytest.mark.parametrize("make", [lambda: Value("d", 1.5), lambda: Array("h", [1, 2])])
def test_one_that_was_sent_has_one_ctypes_object_which_outlasts_it(make):
    first = make()
    second, unused = sent(first), sent(first)
    obj = second.get_obj()
    assert obj is second.get_obj() and type(obj) is type(first.get_obj())
    expected = bytes(first.get_obj())
    for each in first, second, unused:
        each.close()
    assert bytes(obj) == expected
    with pytest.raises(ValueError, match="closed"):
        unused.get_obj()


def test_a_string_has_value_and_raw():
    text = Array("c", 6)
    text.raw = b"abcdef"
    text.value = b"xy"
    assert (text.value, text.raw, text[1], text[:2]) == (b"xy", b"xy\0def", b"y", b"xy")
    text[3:] = np.array([1, 2, 255], np.uint8)
    assert text.raw == b"xy\0\1\2\xff"
    with pytest.raises(ValueError, match="too long"):
        text.value = b"seven up"


def test_fields_are_attributes_even_with_the_name_of_a_member(name):
    reading = Value(Reading, b"lidar", 0.5, 9, name=name)
    reading.at.y, reading.rgb[2] = 3, 4
    assert (reading.name, reading.value, reading.flags) == (b"lidar", 0.5, 1)
    assert (reading.get_obj().at.y, list(reading.rgb)) == (3, [0, 0, 4]) and name in repr(reading)
    reading.unlink()


def test_inherited_anonymous_and_overridden_fields():
    class Either(ctypes.Union):
        _fields_ = [("word", ctypes.c_uint32), ("low", ctypes.c_uint8)]

    class Derived(Point):
        _anonymous_ = ("either",)
        _fields_ = (("either", Either), ("close", ctypes.c_int))
        x = property(lambda self: "overridden")

    value = Value(Derived)
    value.y, value.word, value.close = 1, 0x102, 3
    obj = value.get_obj()
    assert (obj.y, obj.either.low, obj.close, value.x) == (1, 2, 3, "overridden")
    Value.close(value)
    assert repr(value) == "<armsync.Value closed>"


@pytest.mark.parametrize(
    "make",
    [armsync.Mutex, armsync.RecursiveMutex, armsync.Semaphore, threading.Lock, STANDARD.RLock],
)
def test_a_lock_that_is_passed_is_held_for_each_access(make, crew):
    class Witness:
        def __index__(self):
            return int(not is_free(lock, crew))

    lock = make()
    value, items, point = Value("i", lock=lock), Array("i", 1, lock=lock), Value(Point, lock=lock)
    value.value = items[0] = point.y = Witness()
    assert (value.value, items[0], point.y) == (1, 1, 1) and value.get_lock() is lock
    with value:
        assert not is_free(lock, crew)
    with pytest.raises(IndexError):
        items[1]
    value.close()
    assert is_free(lock, crew)


def test_a_subclass_of_a_lock_sees_each_access():
    class Counting(armsync.RecursiveMutex):
        count = 0

        def acquire(self):
            self.count += 1
            return super().acquire()

    value = Value("i", lock=Counting())
    value.value += 1
    assert value.get_lock().count == 2 and not value.get_lock().locked()


def test_numpy_sees_the_same_memory():
    frame = Array(ctypes.c_uint16, 12)
    flat, same = np.frombuffer(frame.get_obj(), np.uint16), np.ctypeslib.as_array(frame.get_obj())
    flat[3], same[4], frame[5] = 3, 4, 5
    assert frame[3:6] == flat[3:6].tolist() == np.array(frame)[3:6].tolist() == [3, 4, 5]
    assert same.dtype == np.uint16 and same.ctypes.data % 64 == 0


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, sharedctypes.copy])
def test_a_copy_of_the_ctypes_object_is_a_snapshot(duplicate):
    point = Value(Point, 1.5, 2)
    snapshot = duplicate(point.get_obj())
    point.y = 3
    assert (type(snapshot), snapshot.x, snapshot.y) == (Point, 1.5, 2)


def test_a_program_may_label_it(name):
    value = Value("d", name=name)
    assert value.name == name
    value.name = "exposure"
    assert copy.copy(value).name == "exposure" and name in repr(value)
    value.unlink()


def test_a_subclass_and_an_annotation():
    gauge = Gauge(b"volts")
    assert (gauge.value, repr(gauge)) == (1.0, "<Gauge wrapper for c_double(1.0)>")
    assert isinstance(gauge, Value[float].__origin__)


class WithText(ctypes.Structure):
    _fields_ = [("labels", ctypes.c_wchar_p * 2)]


class WithOurName(ctypes.Structure):
    _fields_ = [("_lock", ctypes.c_int)]


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        (lambda: Value(), TypeError, "typecode_or_type is needed"),
        (lambda: Value("x"), TypeError, "typecodes.*not 'x'"),
        (lambda: Value(float), TypeError, "ctypes type"),
        (lambda: Value(ctypes.c_int(1)), TypeError, "ctypes type"),
        (lambda: Value(ctypes.Structure), TypeError, "ctypes type"),
        (lambda: Value("d", "text"), TypeError, "real number"),
        (lambda: Value("d", lock="yes"), AttributeError, "acquire"),
        (lambda: Value("d", create=False), ValueError, "name="),
        (lambda: Value("d", lock=False, nmae="x"), TypeError, "nmae"),
        (lambda: Value(ctypes.c_char_p), TypeError, "address"),
        (lambda: Value(WithText, lock=False), TypeError, "address"),
        (lambda: Array(ctypes.py_object, 2), TypeError, "address"),
        (lambda: Value(WithOurName), TypeError, "'_lock'"),
        (lambda: Array("d"), TypeError, "size_or_initializer is needed"),
        (lambda: Array("d", -1), ValueError, "size_or_initializer"),
        (lambda: Array("d", 2**47), ValueError, "size_or_initializer"),
        (lambda: Array("d", 2.0), TypeError, "integer or a sequence"),
        (lambda: Array("d", iter([1])), TypeError, "integer or a sequence"),
        (lambda: operator.delitem(Array("d", 1), 0), TypeError, "fixed length"),
        (lambda: Gauge(b"", lock=False), TypeError, "subclass"),
        (lambda: Value.value.__get__(armsync.Mutex()), TypeError, "needs a Value"),
    ],
)
def test_bad_input_names_its_cause(make, error, cause):
    with pytest.raises(error, match=cause):
        make()


def test_nothing_is_imported_or_started_before_it_is_needed():
    script = """
import pickle, sys, armsync
armsync.SharedBuffer(8), armsync.AtomicFloat()
assert "ctypes" not in sys.modules and "Value" in dir(armsync)
pickle.loads(pickle.dumps([armsync.Value("d"), armsync.Array("d", 9, lock=False)]))
assert "multiprocessing.resource_tracker" not in sys.modules
"""
    assert python("-c", script).stderr == ""
