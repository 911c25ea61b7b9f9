"""Closing, freeing and misusing handles. None of it may crash the interpreter."""

import contextlib
import ctypes
import gc
import inspect
import mmap
import sysconfig
import weakref
from multiprocessing.shared_memory import SharedMemory
from pathlib import Path

import numpy as np
import pytest

import armsync
from catalog import ENTRIES
from garbage import collect_garbage
from support import compile_library

every_class = pytest.mark.parametrize("entry", ENTRIES.values(), ids=ENTRIES)
WORDS = [armsync.Mutex, armsync.Semaphore, armsync.SpinMutex, armsync.SpinSemaphore, armsync.Event]


def test_the_catalog_has_every_class():
    classes = {name for name in armsync.__all__ if hasattr(getattr(armsync, name), "unlink")}
    assert classes == set(ENTRIES)


@every_class
def test_use_after_close_is_an_error(entry, name):
    thing = entry.make(name=name)
    before = repr(thing)
    entry.change(thing)
    assert f"armsync.{entry.cls.__name__} {name!r}" in before and "closed" not in before
    thing.close(), thing.close()
    assert repr(thing).endswith("closed>")
    with pytest.raises(ValueError, match="closed"):
        entry.change(thing)
    thing.unlink()


@every_class
@pytest.mark.parametrize("state", ["closed", "never initialized"])
def test_no_method_crashes_without_memory(entry, state):
    thing = entry.make() if state == "closed" else entry.cls.__new__(entry.cls)
    if state == "closed":
        thing.close()
    errors = set()
    for attribute in [name for name in dir(thing) if name[0] != "_"] + [
        "__enter__",
        "__exit__",
        "__len__",
    ]:
        for args in ((), (0,), (0, 0), (0, 0, 0), (b"",)):
            try:
                result = getattr(thing, attribute)(*args)
                if inspect.iscoroutine(result):
                    result.close()
            except Exception as error:
                errors.add(type(error))
    assert ValueError in errors and errors <= {ValueError, TypeError, AttributeError}


@every_class
def test_it_is_freed_at_once_and_may_be_weakly_referenced(entry):
    gc.disable()
    try:
        thing = entry.make()
        with thing if hasattr(thing, "__enter__") else contextlib.nullcontext():
            reference = weakref.ref(thing)
        del thing
        assert reference() is None
    finally:
        gc.enable()


@every_class
def test_initializing_twice_is_an_error(entry):
    thing = entry.make()
    entry.change(thing)
    with pytest.raises(RuntimeError, match="already"):
        thing.__init__(**entry.arguments)
    with pytest.raises(TypeError, match="'nmae'"):
        entry.make(nmae="typo")


def test_a_cycle_through_a_callback_is_collected():
    class Owner:
        def __init__(self):
            self.mutex = armsync.Mutex(on_owner_died=lambda _: self)
            with self.mutex:
                pass

    reference = weakref.ref(Owner())
    collect_garbage()
    assert reference() is None


def test_bound_methods_outlive_their_lock():
    mutex = armsync.Mutex()
    enter, leave = mutex.__enter__, mutex.__exit__
    del mutex
    assert enter() is True and leave(None, None, None) is None
    for args in ((), (3,), (armsync.Semaphore(),)):
        with pytest.raises(TypeError):
            armsync.Mutex.__enter__(*args)


@pytest.mark.parametrize(
    "cls", [armsync.Mutex, armsync.Semaphore, armsync.RecursiveMutex, armsync.Condition]
)
def test_closing_inside_with_still_releases(cls, name, crew):
    with pytest.raises(KeyError), (lock := cls(name=name)):
        lock.close()
        raise KeyError
    other = cls(name=name)
    assert crew.thread(lambda: other.acquire(False) and other.release() is None).result()


def test_an_argument_that_closes_the_handle():
    class Treacherous:
        def __init__(self, thing):
            self.thing = thing

        def __index__(self):
            self.thing.close()
            return 1

        def __reduce__(self):
            return int, (self.__index__(),)

    for thing, call in [
        (armsync.AtomicInt(), armsync.AtomicInt.fetch_add),
        (armsync.AtomicArray(100_000), armsync.AtomicArray.load),
        (armsync.Semaphore(), armsync.Semaphore.release),
        (armsync.Mutex(), lambda mutex, timeout: mutex.acquire(True, timeout)),
        (armsync.Queue(), armsync.Queue.put),
        (armsync.SpscQueue(), armsync.SpscQueue.get_many),
    ]:
        with pytest.raises(ValueError, match="closed"):
            call(thing, Treacherous(thing))


def test_kinds_cannot_be_mixed():
    with pytest.raises(TypeError):
        type("Both", (armsync.Mutex, armsync.Queue), {})
    with pytest.raises(TypeError):
        armsync.Mutex().__class__ = armsync.Semaphore
    with pytest.raises(TypeError):
        armsync.Queue.get(armsync.Mutex())


@pytest.mark.parametrize("cls", WORDS)
def test_a_word_attaches_to_zeros_without_writing(cls):
    memory = bytearray(b"\xff" * 4 + bytes(cls.SIZE) + b"\xff" * 4)
    thing = cls.from_buffer(memory, cls.ALIGN)
    assert memory == b"\xff" * 4 + bytes(4) + b"\xff" * 4 and thing.name is None
    getattr(
        thing, "set" if cls is armsync.Event else "release" if hasattr(cls, "value") else "acquire"
    )()
    assert memory[4:8] != bytes(4) and memory[:4] == memory[8:] == b"\xff" * 4


@pytest.mark.parametrize("cls", [*WORDS, armsync.AtomicInt, armsync.AtomicArray])
def test_unsuitable_memory_is_refused(cls):
    for memory, offset, error in [
        (bytearray(32), 1, "misaligned"),
        (memoryview(bytearray(32))[2:], 0, "misaligned"),
        (bytearray(3), 0, "too short"),
        (bytearray(32), 32, "too short"),
        (bytearray(32), -8, "0 or more"),
        (bytes(32), 0, "read-only"),
        (mmap.mmap(-1, 32, prot=mmap.PROT_READ), 0, "read-only"),
        (np.zeros(8)[::2], 0, "contiguous"),
        (np.zeros(8, object), 0, "Python objects"),
        ([0] * 8, 0, "bytes-like"),
    ]:
        with pytest.raises((ValueError, TypeError), match=error):
            cls.from_buffer(memory, offset)


def test_a_buffer_cannot_go_away_while_it_is_in_use():
    memory = mmap.mmap(-1, 8)
    atomic = armsync.AtomicInt.from_buffer(memory)
    with pytest.raises(BufferError):
        memory.close()
    atomic.close()
    memory.close()


def test_numpy_and_shared_memory_can_be_homes(name, crew):
    grid = np.zeros((2, 3), np.int32)
    armsync.AtomicArray.from_buffer(grid, 4, length=4, bits=32).fetch_sub(3, 9)
    assert grid[1, 1] == -9

    shared = SharedMemory(name, create=True, size=64)
    counter = armsync.AtomicInt.from_buffer(shared.buf, 8)
    try:
        crew.process(counter.store, 5).result()
        assert shared.buf[8] == 5
    finally:
        counter.close(), shared.close(), shared.unlink()


EXPORTER = """
#include <Python.h>

/* PyBuffer_FillInfo points a view's shape into the view, so that must not move. */
static long long word;
int moved = -1;

static int lend(PyObject *self, Py_buffer *view, int flags) {
    return PyBuffer_FillInfo(view, self, &word, sizeof word, 0, flags);
}

static void take_back(PyObject *self, Py_buffer *view) { moved = view->shape != &view->len; }

PyObject *exporter(void) {
    static PyType_Slot slots[] = {{Py_bf_getbuffer, lend}, {Py_bf_releasebuffer, take_back}, {0}};
    static PyType_Spec spec = {"test.Exporter", sizeof(PyObject), 0, Py_TPFLAGS_DEFAULT, slots};
    return PyObject_CallNoArgs(PyType_FromSpec(&spec));
}
"""


def test_a_buffer_is_released_through_the_view_that_its_exporter_filled(tmp_path):
    headers = Path(sysconfig.get_path("include"))
    if not (headers / "Python.h").exists():
        pytest.skip("needs Python's headers")
    library = ctypes.PyDLL(compile_library(EXPORTER, tmp_path / "exporter.so", f"-I{headers}"))
    library.exporter.restype = ctypes.py_object
    armsync.AtomicInt.from_buffer(library.exporter()).close()
    assert ctypes.c_int.in_dll(library, "moved").value == 0
