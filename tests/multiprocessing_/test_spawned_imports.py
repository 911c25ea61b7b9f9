"""A spawned child imports no more than its arguments need, and no less."""

import pytest

from support import python

pytestmark = pytest.mark.python_alone

PROGRAM = """
import sys
import armsync.multiprocessing as mp

def child(it, use):
    print(*sys.modules)
    for name, module in sys.modules.items():  # As when it drops root, and the package is root's.
        if name.startswith("armsync") and hasattr(module, "__path__"):
            module.__path__ = []
    exec(use, {"it": it, "sys": sys})

if __name__ == "__main__":
    mp.set_start_method(sys.argv[1])
    process = mp.Process(target=child, args=(eval(sys.argv[2]), sys.argv[3]))
    process.start(), process.join()
    sys.exit(process.exitcode)
"""

NEVER = {"tempfile", "queue", "contextvars", "armsync._everyday", "armsync._awaiting"}
SEND_ON = "import pickle; assert type(pickle.loads(pickle.dumps(it))) is type(it)"
EMPTY_AND_FULL = """
import queue
for call, error in (it.get_nowait, queue.Empty), (lambda: it.put(1, True, 0), queue.Full):
    try:
        call(), call()
    except error:
        continue
    sys.exit(1)
"""


def modules_in_child(folder, method, make, use):
    (folder / "program.py").write_text(PROGRAM)
    return set(python("program.py", method, make, use, cwd=folder).stdout.split())


@pytest.mark.parametrize(
    ("make", "use"),
    [
        ("mp.Lock()", "with it, sys.modules['armsync.multiprocessing'].RLock(): pass"),
        ("mp.BoundedSemaphore()", "with it: pass"),
        ("mp.Event()", "it.set(); assert it.wait()"),
        ("mp.Condition()", "with it: it.notify_all(); assert not it.wait_for(bool, 0.001)"),
        ("mp.Barrier(1)", "assert it.wait() == 0"),
        ("mp.Queue(1)", EMPTY_AND_FULL),
        ("mp.Value('d', 1)", "it.value += 1; assert it.get_obj().value == 2"),
        ("mp.Array('i', 2)", "it[1] = 3; it[:1] = [2]; assert it[:] == [2, 3]"),
    ],
    ids=lambda text: text.split("(")[0][:20].strip(),
)
def test_an_object_works_once_the_package_cannot_be_read(tmp_path, make, use):
    modules = modules_in_child(tmp_path, "spawn", make, f"{use}\n{SEND_ON}")
    assert "armsync._native" in modules and not modules & {"ctypes", *NEVER}


def test_numbers_are_read_and_written_without_ctypes(tmp_path):
    use = """
value, items = it
value.value = 1
items[-1] += value.value
assert (items[:], len(items), "ctypes" in sys.modules) == ([0.0, 1.0], 2, False)
"""
    assert modules_in_child(tmp_path, "spawn", "mp.Value('d'), mp.Array('f', 2)", use)


def test_a_raw_value_needs_no_wrapper(tmp_path):
    modules = modules_in_child(tmp_path, "spawn", "mp.RawArray('d', 2)", "it[1] = 1")
    assert "ctypes" in modules and not modules & {"armsync._classes.base", *NEVER}


def test_with_no_object_there_are_only_the_contexts(tmp_path):
    modules = modules_in_child(tmp_path, "spawn", "None", "")
    assert "armsync.multiprocessing._context" in modules
    assert not modules & {"armsync._native", "armsync._stdlib"}


@pytest.mark.parametrize("context", ["get_context('spawn')", "Lock.__self__"])
def test_a_context_is_pickled_once_the_package_cannot_be_read(tmp_path, context):
    use = f"""
it = sys.modules["armsync.multiprocessing"].{context}
assert repr(it).startswith(f"<armsync.multiprocessing.context.{{type(it).__name__}} object at 0x")
{SEND_ON}
"""
    assert modules_in_child(tmp_path, "spawn", "None", use)


def test_asking_for_the_start_method_needs_no_more_of_the_package(tmp_path):
    use = "import concurrent.futures.process, armsync; armsync.multiprocessing.get_start_method()"
    assert modules_in_child(tmp_path, "spawn", "None", use)


def test_the_fork_server_has_the_contexts_with_no_object():
    code = """
import armsync.multiprocessing as mp
check = "import sys; assert 'armsync.multiprocessing' in sys.modules"
child = mp.get_context("forkserver").Process(target=exec, args=[check])
child.start(), child.join()
print(child.exitcode)
"""
    assert python("-c", code).stdout == "0\n"
