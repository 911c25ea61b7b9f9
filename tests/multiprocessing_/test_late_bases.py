"""Objects that are made before the standard library's classes have been imported."""

import pytest

from support import python

pytestmark = pytest.mark.python_alone

START = """
import multiprocessing, pickle, sys
import armsync.multiprocessing as mp

mp.set_start_method("forkserver")  # The default from Python 3.14, which has the most to import.
CLASS_OF = {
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
    "Array('i', 3)": "sharedctypes.SynchronizedArray",
    "Array('c', 3)": "sharedctypes.SynchronizedString",
}
made = {call: pickle.loads(pickle.dumps(eval("mp." + call))) for call in CLASS_OF}
unneeded = {"tempfile", "subprocess", "typing", "_cffi_backend", "armsync._everyday"}
assert not unneeded & sys.modules.keys() - BEFORE, unneeded & sys.modules.keys()
"""


def run(code):
    return python("-c", f"import sys; BEFORE = set(sys.modules)\n{START}{code}").stdout


@pytest.mark.parametrize(
    "first",
    [
        "",  # Programs count on the submodules of whatever has been made.
        "import multiprocessing.sharedctypes, multiprocessing.queues, multiprocessing.synchronize",
        "from multiprocessing.pool import ThreadPool; multiprocessing.Value('i')",
    ],
)
def test_they_become_instances_and_lacked_no_method(first):
    code = f"""
names = {{call: set(dir(thing)) for call, thing in made.items()}}
{first}
for call, thing in made.items():
    standard = eval("multiprocessing." + CLASS_OF[call])
    assert isinstance(thing, standard) and issubclass(type(thing), standard), call
    assert type(eval("mp." + call)) is type(thing)
    gained = set(dir(standard)) - names[call] - {{"__getslice__", "__setslice__", "__weakref__"}}
    assert not [name for name in gained if name[0] != "_" or name.endswith("__")], (call, gained)
assert not isinstance(made["Lock()"], multiprocessing.synchronize.RLock)
assert multiprocessing.connection.wait and not hasattr(multiprocessing, "managers")
assert type(multiprocessing.queues.__loader__) is type(multiprocessing.__loader__)
print(made["Queue()"].put_nowait(1), made["Queue()"].get_nowait(), made["Lock()"].acquire())
"""
    assert run(code) == "None 1 True\n"


@pytest.mark.parametrize("later", ["", "import multiprocessing.sharedctypes"])
def test_an_array_is_a_sequence_without_the_standard_base(later):
    code = f"""
{later}
import numpy, random
numbers, letters = mp.Array("i", [1, 2, 3]), mp.Array("c", b"ab")
print(list(reversed(numbers)), numpy.array(numbers), numpy.array(letters), 2 in numbers)
random.shuffle(numbers)
print(sorted(numbers))
"""
    assert run(code) == "[3, 2, 1] [1 2 3] [b'a' b'b'] True\n[1, 2, 3]\n"


def test_they_have_the_standard_repr():
    code = """
class Mine(mp.synchronize.BoundedSemaphore):
    def __repr__(self):
        return "my " + super().__repr__()
print(Mine(2), made["Lock()"])
"""
    assert run(code) == "my <Mine(value=2, maxvalue=2)> <Lock(owner=None)>\n"


def test_they_have_a_repr_where_nothing_can_be_imported():
    assert "Lock object at" in run("sys.path.clear(); print(made['Lock()'])")


def test_the_standard_reducer_passes_on_our_raw_values():
    code = """
ours, theirs = mp.RawValue("d"), multiprocessing.RawValue("d")
pickle.loads(multiprocessing.reducer.ForkingPickler.dumps(ours)).value = 2.5
print(ours.value)
"""
    assert run(code) == "2.5\n"


def test_the_typecodes_are_the_standard_ones():
    code = """
import ctypes
table = multiprocessing.sharedctypes.typecode_to_type
table["?"] = ctypes.c_bool
print([code for code, ctype in table.items() if type(mp.RawValue(code)) is not ctype])
"""
    assert run(code) == "[]\n"


def test_with_another_thread_about_the_standard_module_is_imported_at_once():
    code = """
import sys, threading
import armsync.multiprocessing as mp
threading.Thread(target=threading.Event().wait, daemon=True).start()
print(type(mp.Lock()).__bases__[-1] is sys.modules["multiprocessing.synchronize"].Lock)
"""
    assert python("-c", code).stdout == "True\n"


def test_the_fork_server_has_armsync_before_a_child_asks():
    code = """
check = "import sys; assert {'armsync._everyday', 'armsync._native'} <= sys.modules.keys()"
child = mp.Process(target=exec, args=[check])
child.start(), child.join()
print(child.exitcode)
"""
    assert run(code) == "0\n"
