"""The module's names, contexts and types."""

import ast
import concurrent
import ctypes
import multiprocessing.pool
import multiprocessing.queues
import multiprocessing.sharedctypes
import multiprocessing.synchronize
import pickle
import re
from pathlib import Path

import pytest

import armsync.multiprocessing as mp
from support import python

pytestmark = pytest.mark.python_alone

PACKAGE = Path(mp.__file__).parent
MADE = {
    "Lock()": "synchronize.Lock",
    "RLock()": "synchronize.RLock",
    "Semaphore()": "synchronize.Semaphore",
    "BoundedSemaphore()": "synchronize.BoundedSemaphore",
    "Event()": "synchronize.Event",
    "Condition()": "synchronize.Condition",
    "Barrier(2)": "synchronize.Barrier",
    "Queue()": "queues.Queue",
    "JoinableQueue()": "queues.JoinableQueue",
    "SimpleQueue()": "queues.SimpleQueue",
    "Value('d')": "sharedctypes.Synchronized",
    "Value('d').get_lock()": "synchronize.RLock",
    "Array('i', 3)": "sharedctypes.SynchronizedArray",
    "Array('c', 3)": "sharedctypes.SynchronizedString",
}


def test_it_has_every_public_name():
    assert mp.__all__ == multiprocessing.__all__
    assert [name for name in mp.__all__ if not hasattr(mp, name)] == []
    for name in "Process", "TimeoutError", "current_process", "reducer", "SUBDEBUG":
        assert getattr(mp, name) is getattr(multiprocessing, name)
    assert not hasattr(mp, "nothing")


@pytest.mark.parametrize("name", ["context", "pool", "queues", "sharedctypes", "synchronize"])
def test_a_submodule_has_every_name_of_the_standard_one(name):
    ours, theirs = getattr(mp, name), getattr(multiprocessing, name)
    assert ours is not theirs and list(ours.__all__) == list(theirs.__all__)
    assert [each for each in vars(theirs) if each[0] != "_" and not hasattr(ours, each)] == []
    assert not hasattr(ours, "nothing")


@pytest.mark.parametrize(("call", "cls"), MADE.items())
def test_an_object_is_ours_and_an_instance_of_the_standard_class(call, cls):
    made = eval(f"context.{call}", {"context": mp.get_context("spawn")})
    assert type(made).__module__.startswith("armsync")
    assert isinstance(made, eval(f"multiprocessing.{cls}")) and isinstance(made, eval(f"mp.{cls}"))
    assert type(pickle.loads(pickle.dumps(made))) is type(made)


@pytest.mark.parametrize("call", MADE)
def test_its_first_pickle_needs_no_more_of_the_package(call):
    code = f"""
import pickle, sys, armsync.multiprocessing as mp
made = mp.{call}
for name, module in sys.modules.items():  # As when it drops root, and the package is root's.
    if name.startswith("armsync") and hasattr(module, "__path__"):
        module.__path__ = []
print(type(pickle.loads(pickle.dumps(made))) is type(made))
"""
    assert python("-c", code).stdout == "True\n"


@pytest.mark.parametrize("name", ["Queue", "JoinableQueue", "SimpleQueue"])
def test_a_queue_s_repr_names_the_public_module(name):
    assert repr(getattr(mp, name)()).startswith(f"<armsync.multiprocessing.queues.{name} ")


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_context(method):
    context, theirs = mp.get_context(method), multiprocessing.get_context(method)
    assert isinstance(context, type(theirs)) and isinstance(context, mp.context.BaseContext)
    assert context.Process is theirs.Process and context.get_start_method() == method
    assert context.get_context() is context and context.get_context("fork") is mp.get_context(
        "fork"
    )
    assert type(pickle.loads(pickle.dumps(context))) is type(context)
    with pytest.raises(ValueError, match="concrete context"):
        context.set_start_method("fork")
    with pytest.raises(ValueError, match="cannot find context"):
        context.get_context("teleport")


def test_the_typecodes_are_the_standard_ones(monkeypatch):
    table = multiprocessing.sharedctypes.typecode_to_type
    monkeypatch.setitem(table, "?", ctypes.c_bool)
    assert [code for code, ctype in table.items() if type(mp.RawValue(code)) is not ctype] == []


def test_freeze_support_is_the_one_that_a_freezer_has_put_in(monkeypatch):
    calls = []
    monkeypatch.setattr(multiprocessing, "freeze_support", lambda: calls.append("the freezer's"))
    mp.freeze_support()
    assert calls == ["the freezer's"]


IMPORTS = """
import sys
import armsync.multiprocessing as mp

import multiprocessing
import armsync.multiprocessing.managers
from armsync.multiprocessing import Pool, Queue, dummy, resource_tracker, shared_memory, spawn
from armsync.multiprocessing.connection import Connection, wait
from armsync.multiprocessing.pool import AsyncResult, ThreadPool
from armsync.multiprocessing.queues import Empty
from armsync.multiprocessing.shared_memory import SharedMemory
assert wait is multiprocessing.connection.wait and mp.managers is multiprocessing.managers
assert shared_memory is multiprocessing.shared_memory and spawn is multiprocessing.spawn

assert mp.get_start_method(allow_none=True) is None
mp.set_start_method("spawn")
assert multiprocessing.get_start_method() == "spawn" and mp.get_context() is mp.get_context("spawn")
multiprocessing.set_start_method("fork", force=True)
assert mp.get_context() is mp.get_context("fork")
assert mp.get_all_start_methods() == multiprocessing.get_all_start_methods()

mp.set_start_method(None, force=True)
mp.Lock()
try:
    mp.set_start_method("spawn")
except RuntimeError as error:
    print(error)
"""


def test_the_usual_imports_and_one_start_method_for_both_modules():
    assert python("-c", IMPORTS).stdout == "context has already been set\n"


def test_the_program_that_mypy_checks_runs():
    program = Path(__file__).with_name("typed_program.py")
    assert python(program).stdout == "[0, 1, 4] True\n9\n"


def test_every_submodule_imports():
    code = """
import importlib, multiprocessing, pkgutil
for _, name, _ in pkgutil.walk_packages(multiprocessing.__path__, "multiprocessing."):
    if "win32" not in name:
        if importlib.import_module(f"armsync.{name}") is not importlib.import_module(name):
            print(name.partition(".")[2], end=" ")
"""
    assert python("-c", code).stdout == "context pool queues sharedctypes synchronize "


def test_standard_contexts_and_pools_count_as_ours():
    fork, spawn = map(multiprocessing.get_context, ["fork", "spawn"])
    assert isinstance(fork, mp.context.BaseContext) and isinstance(fork, mp.context.ForkContext)
    assert not isinstance(spawn, mp.context.ForkContext) and not isinstance(1, mp.pool.Pool)
    assert issubclass(mp.pool.ThreadPool, mp.pool.Pool)

    class Mine(mp.pool.Pool):
        pass

    assert not issubclass(mp.pool.ThreadPool, Mine) and not issubclass(mp.pool.Pool, Mine)


def test_a_start_method_that_a_library_has_added():
    code = """
import multiprocessing.context as standard, armsync.multiprocessing as mp
class Loky(standard.ForkContext):
    _name = "loky"
standard._concrete_contexts["loky"] = Loky()
mp.set_start_method("loky")
with mp.Pool(1) as pool:
    print(type(mp.Lock()).__module__[:7], mp.get_start_method(), pool.apply(abs, [-1]))
"""
    assert python("-c", code).stdout == "armsync loky 1\n"


def attributes(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    return {node.attr for node in nodes if isinstance(node, ast.Attribute)}


def private_attributes(path):
    return {name for name in attributes(path) if name.startswith("_") and not name.endswith("__")}


def test_one_file_has_the_private_names_of_the_standard_locks_and_queues():
    standard = Path(multiprocessing.__file__).parent
    files = ["context", "forkserver", "pool", "queues", "reduction", "sharedctypes", "synchronize"]
    theirs = set().union(*(private_attributes(standard / f"{name}.py") for name in files))
    # Ours have these themselves, most of them under the names that subclasses know.
    theirs -= {"_action", "_close", "_closed", "_lock", "_obj", "_parties", "_timeout"}
    theirs -= {"_fields_", "_length_", "_type_", "_SimpleCData"}  # ctypes documents these.
    theirs |= {"reduce_ctype"}
    package = PACKAGE.parent
    paths = [*PACKAGE.glob("*.py"), *package.glob("_classes/values/*.py")]
    users = [path.name for path in paths if attributes(path) & theirs]
    assert users == ["_stdlib.py"]


RENAMED = """
import importlib
def use(package, executors):
    context = importlib.import_module(package).get_context("fork")
    with context.Pool(1) as pool:
        assert pool.map(abs, [-1]) == [*pool.imap(abs, [-1])] == [pool.apply(abs, [-1])]
    with importlib.import_module(executors).ProcessPoolExecutor(1, context) as executor:
        assert executor.submit(abs, -1).result() == 1
try:
    use("armsync.multiprocessing", "armsync.multiprocessing")
except ImportError as error:
    print(error)
use("multiprocessing", "concurrent.futures")
"""
NEEDED = "_cache _PoolCache _call_queue _extra_reducers _default_context _popen _set_length _reader"


@pytest.mark.parametrize("name", NEEDED.split())
def test_a_python_that_has_renamed_a_private_name(tmp_path, name):
    for package in multiprocessing, concurrent:
        source, folder = Path(package.__path__[0]), tmp_path / package.__name__
        for path in source.rglob("*.py"):
            copy = folder / path.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_text(re.sub(rf"\b{name}\b", f"{name}_new", path.read_text()))
    assert f"has no {name}." in python("-c", RENAMED, cwd=tmp_path).stdout
