"""Interpreters: several in a process, their start and their exit, and what differs by version."""

import importlib.util
import os
import subprocess
import sys
import sysconfig

import pytest

import armsync
from support import PATIENCE, TARGET, python

MODULE = "_interpreters" if sys.version_info >= (3, 13) else "_xxsubinterpreters"
USE = """
import sys
sys.path[:] = {path!r}
try:
    import armsync
    queue = armsync.Queue()
    queue.put([1])
    print(queue.get(), flush=True)
except ImportError as error:
    print("ImportError", flush=True)
"""
HOST = """
import sys, {module} as interpreters
for place in {places!r}:
    if place == "main":
        exec({use!r})
        continue
    if sys.version_info >= (3, 13):
        interpreter = interpreters.create(place)
    else:
        interpreter = interpreters.create(isolated=place == "isolated")
    assert interpreters.run_string(interpreter, {use!r}) is None
    interpreters.destroy(interpreter)
"""


def outputs(script):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=100
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.mark.skipif(not importlib.util.find_spec(MODULE), reason="this Python has no such module")
@pytest.mark.parametrize(
    "places",
    [("main", "legacy", "isolated", "main"), ("legacy", "legacy", "main"), ("isolated", "main")],
    ids=" then ".join,
)
def test_an_import_works_or_is_an_import_error(places):
    # Only from 3.12 on does an isolated interpreter have a GIL of its own.
    may_have_it = [place != "isolated" or sys.version_info < (3, 12) for place in places]
    first = may_have_it.index(True)
    expected = [
        "[1]" if index == first or place == places[first] == "main" else "ImportError"
        for index, place in enumerate(places)
    ]
    use = USE.format(path=sys.path)
    assert outputs(HOST.format(module=MODULE, places=places, use=use)) == expected


def test_the_native_module_can_be_imported_again():
    script = """
import sys, armsync
first = sys.modules.pop("armsync._native")
import armsync._native as second
print(sys.modules["armsync._native"] is not first, second.Mutex is first.Mutex)
"""
    assert outputs(script) == ["True", "True"]


EMBEDDER = """
#include <Python.h>
int main(int count, char **arguments) {
    for (int round = 0; round < 3; round++) {
        Py_Initialize();
        if (PyRun_SimpleString(arguments[1]) || Py_FinalizeEx())
            return 1;
    }
}
"""


@pytest.mark.python_alone
def test_an_interpreter_that_is_started_again_gets_an_import_error(tmp_path):
    folder, version = sysconfig.get_config_vars("LIBDIR", "LDVERSION")
    flags = [f"-I{sysconfig.get_path('include')}", f"-L{folder}", f"-Wl,-rpath,{folder}"]
    command = ["cc", "-x", "c", "-", "-o", tmp_path / "host", *flags, f"-lpython{version}"]
    if TARGET or subprocess.run(command, input=EMBEDDER, text=True, timeout=PATIENCE).returncode:
        pytest.skip("needs a compiler and a shared libpython")
    printed = subprocess.check_output(
        [tmp_path / "host", USE.format(path=[os.path.dirname(armsync.__path__[0]), *sys.path])],
        env=os.environ | {"PYTHONHOME": sys.base_prefix},
        timeout=PATIENCE,
    )
    assert printed.split() == [b"[1]", b"ImportError", b"ImportError"]


LATE = """
import armsync, armsync.multiprocessing as mp, catalog, contextvars, logging, os, pickle, sys

class Late:
    def __init__(self):
        q, entries = armsync.Queue(), catalog.ENTRIES.values()
        lock, frames, standard = armsync.Mutex(), armsync.Broadcast(), mp.Queue()
        items = [[1], {1}, ValueError(), lock, pickle.PickleBuffer(b"part"), standard]
        self.calls = [
            *((each.change, each.make()) for each in entries),
            *((lambda each: each.make(), each) for each in entries),
            *((put, item) for item in items for put in (q.put, frames.put, standard.put)),
            *((get, False) for _ in items for get in (q.get, standard.get)),
            (q.put_many, items),
            (armsync.Event().wait, 0.001),
            (lambda q, wait=armsync.wait: wait([q], 0.001), armsync.Queue()),
            (lambda module: module.ffi, armsync._native),
        ]
        self.write, self.Exception = os.write, Exception

    def __del__(self):
        for call, argument in self.calls:
            try:
                call(argument)
            except self.Exception:
                pass
        self.write(1, b"survived")
"""


@pytest.mark.parametrize(
    "home",
    [
        "late = Late()",
        "sys.late = Late()",
        "(variable := contextvars.ContextVar('late')).set(Late())",
        "(handler := logging.Handler()).late = Late(); logging.getLogger().addHandler(handler)",
        "os.register_at_fork(before=Late().__repr__)",
    ],
    ids=["global", "sys", "context", "logging", "fork hook"],
)
def test_a_call_from_a_finalizer_at_exit_works_or_raises(home):
    done = python("-c", LATE + home, cwd=os.path.dirname(os.path.dirname(__file__)))
    assert done.stdout == "survived"


COUNTS = """
import armsync, ctypes
constants = [None, True, False, NotImplemented, 1, b"", b"x", "", "x", ()]
words = [ctypes.c_size_t.from_address(id(each)) for each in constants]
q, lock, number = armsync.Queue(), armsync.Mutex(), armsync.AtomicInt()
before = [word.value for word in words]
for _ in range(100):
    q.put_many([*constants[4:], constants[:3] + constants[4:] * 2, {1}])
    q.get(), q.get_many(9), number.compare_exchange(0, 0), armsync.arm.dmb()
    with lock:
        lock.acquire(False)
print(before == [word.value for word in words])
"""


@pytest.mark.skipif(sys.version_info < (3, 12), reason="needs a Python with immortal objects")
def test_the_counts_of_immortal_objects_stay_as_they_are():
    assert outputs(COUNTS) == ["True"]
