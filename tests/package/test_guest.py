"""armsync leaves the process as it found it, and asks little of the Python that it runs on."""

import importlib.util
import json
import re
import types
import typing

import pytest

import armsync
from release.surface import members, public_things
from support import ROOT, python

pytestmark = pytest.mark.python_alone


def run(code, name):
    return python("-c", f"name = {name!r}\n{code}", cwd=ROOT / "tests").stdout


SNAPSHOTS = """
from concurrent.futures import ProcessPoolExecutor
import ctypes, json, signal, sys, threading
import multiprocessing.forkserver, multiprocessing.pool, multiprocessing.queues
import multiprocessing.sharedctypes, multiprocessing.synchronize

standard = [each for key, each in sys.modules.items() if key.startswith(("multip", "concur"))]
classes = [each for module in standard for each in vars(module).values() if isinstance(each, type)]

def snapshot():
    found = {"finders": [*sys.meta_path, *sys.path_hooks]}
    found["preloaded"] = [*multiprocessing.forkserver._forkserver._preload_modules]
    found |= {f"bases of {cls}": cls.__bases__ for cls in classes}
    for owner in *standard, *classes:
        found |= {f"{key} of {owner}": it for key, it in vars(owner).items() if callable(it)}
    action = (ctypes.c_size_t * 32)()
    for number in signal.valid_signals():
        found[f"signal {number}"] = ctypes.CDLL(None).sigaction(number, None, action) or action[0]
    return found

def look_during_a_long_sleep():
    support.wait_until(lambda: support.sleeps_of(os.getpid(), os.getpid()) > sleeps + 5)
    snapshots.append(snapshot())
    event.set()

snapshots = [snapshot()]
import armsync, os, workout
workout.main(name), workout.pools("forkserver")
snapshots.append(snapshot())
import support
armsync._native.set_sleep_slice(1)
event, sleeps = armsync.Event(), support.sleeps_of(os.getpid(), os.getpid())
threading.Thread(target=look_during_a_long_sleep).start()
event.wait()
first, *later = snapshots
changed = [key for each in later for key in first | each if first.get(key) != each.get(key)]
print(json.dumps(changed))
"""


def test_no_hook_handler_or_standard_class_is_changed(name):
    assert json.loads(run(SNAPSHOTS, name).removeprefix("done")) == []


HOOKED = """
import sys

class AsksTheOthers:
    def find_spec(self, *arguments):
        specs = (each.find_spec(*arguments) for each in sys.meta_path if each is not self)
        return next(filter(None, specs), None)

sys.meta_path.insert(0, AsksTheOthers())
import armsync.multiprocessing as mp
made = mp.Lock(), mp.Queue(), mp.Value("i")
sys.meta_path.insert(0, sys.meta_path.pop())
from multiprocessing import queues, sharedctypes, synchronize
print(*map(isinstance, made, [synchronize.Lock, queues.Queue, sharedctypes.Synchronized]))
"""


def test_other_import_hooks_change_nothing(name):
    assert run(HOOKED, name) == "True True True\n"


# What conda-forge's and uv's builds leave out, and what eventlet removes.
BARE = """
import fcntl, os, select
missing = "memfd_ MFD_ eventfd EFD_ pidfd_ O_TMPFILE O_PATH posix_fallocate poll epoll"
missing += " F_ADD F_GET F_SEAL F_DUP F_OFD"
for module in os, select, fcntl:
    for each in [each for each in dir(module) if each.startswith(tuple(missing.split()))]:
        delattr(module, each)
import workout
workout.main(name)
"""


def test_it_needs_no_optional_part_of_os_select_or_fcntl(name):
    assert run(BARE, name) == "done\n"


GREEN = """
import eventlet
eventlet.monkey_patch({what})
import workout
workout.a_death(), workout.classes(), workout.classes(name=name), workout.waits()
"""


@pytest.mark.parametrize(
    ("what", "more"),
    [("", ""), ("thread=False", "workout.pools('fork')")],
    ids=["all", "no threads"],
)
def test_it_works_under_eventlet(what, more, name):
    if not importlib.util.find_spec("eventlet"):
        pytest.skip("needs eventlet")
    assert run(f"{GREEN.format(what=what)}{more}\nprint('done')", name) == "done\n"


def test_only_values_need_ctypes_and_only_bare_instructions_need_cffi(name):
    code = """
import sys
sys.modules.update(dict.fromkeys(["ctypes", "_ctypes", "_cffi_backend", "asyncio"]))
import armsync, armsync.multiprocessing as mp
with armsync.Mutex(), mp.Pool(1) as pool:
    print(pool.apply(abs, [-1]))
"""
    assert run(code, name) == "1\n"


def annotated_things():
    for path, thing in public_things():
        yield path, thing
        for member in [*members(thing), "__init__", "__new__"] if isinstance(thing, type) else ():
            found = getattr(thing, member, None)
            yield f"{path}.{member}", getattr(found, "fget", found)


def test_every_annotation_can_be_evaluated():
    hints = {}
    for path, thing in annotated_things():
        is_ours = str(getattr(thing, "__module__", "")).startswith("armsync")
        if is_ours and callable(thing):
            try:
                hints[path] = typing.get_type_hints(thing)
            except Exception as error:
                hints[path] = error
    assert {path: each for path, each in hints.items() if isinstance(each, Exception)} == {}
    assert hints["armsync.Mutex.from_buffer"]["return"] is typing.Self
    assert not re.search(r"\bobject\b", str(hints["armsync.Queue.put_async"]))


@pytest.mark.parametrize("name", ["Queue", "Broadcast", "Latest", "Subscription", "Value", "Array"])
def test_a_generic_class_is_subscripted_as_a_standard_queue_is(name):
    cls, item = getattr(armsync, name), typing.TypeVar("item")
    for bases in (cls,), (cls[item],), (typing.Generic[item], cls), (cls, typing.Generic[item]):
        subclass = types.new_class("Subclass", bases)
        assert typing.get_origin(subclass[int]) is subclass
