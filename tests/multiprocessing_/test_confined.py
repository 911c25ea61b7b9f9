"""Children that can import nothing more, as after a chroot or with no descriptor left."""

import pytest

from support import python

pytestmark = pytest.mark.python_alone

PROGRAM = """
import sys
import armsync.multiprocessing as mp

def child(it, use):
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


def run_in_child(folder, make, use):
    (folder / "program.py").write_text(PROGRAM)
    return python("program.py", "spawn", make, f"{use}\n{SEND_ON}\nprint('ran')", cwd=folder).stdout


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
        ("mp.RawArray('d', 2)", "it[1] = 1"),
        ("mp.pool.WorkerDiedError()", "assert it.exitcode is None"),
        ("mp.Array('i', 2)", "it[1] = 3; it[:1] = [2]; assert it[:] == [2, 3]"),
    ],
    ids=lambda text: text.split("(")[0][:20].strip(),
)
def test_an_object_works_once_the_package_cannot_be_read(tmp_path, make, use):
    assert run_in_child(tmp_path, make, use) == "ran\n"


@pytest.mark.parametrize("context", ["get_context('spawn')", "Lock.__self__"])
def test_a_context_is_pickled_once_the_package_cannot_be_read(tmp_path, context):
    use = f"""
it = sys.modules["armsync.multiprocessing"].{context}
assert repr(it).startswith(f"<armsync.multiprocessing.context.{{type(it).__name__}} object at 0x")
"""
    assert run_in_child(tmp_path, "None", use) == "ran\n"


CONFINED = """
import os, resource, sys
import armsync.multiprocessing as mp

class Unprintable(Exception):
    def __str__(self):
        raise RuntimeError

class Unloadable:
    def __reduce__(self):
        return int, ("x",)

def lose_the_library():
    sys.path.clear()

def use_up_descriptors():
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))

def fail(error):
    raise error

if __name__ == "__main__":
    with mp.get_context(sys.argv[1]).Pool(1, eval(sys.argv[2])) as pool:
        for argument in KeyError("k"), Unprintable(), Unloadable():
            try:
                pool.apply(fail, [argument])
            except Exception as error:
                print(type(error).__name__, *str(error.__cause__).splitlines()[-3:-1])
"""


@pytest.mark.parametrize("method", ["fork", "spawn"])
@pytest.mark.parametrize("confine", ["lose_the_library", "use_up_descriptors"])
def test_a_worker_that_can_import_nothing_still_reports_errors(tmp_path, method, confine):
    (tmp_path / "program.py").write_text(CONFINED)
    first, second, third = python("program.py", method, confine, cwd=tmp_path).stdout.splitlines()
    assert first.startswith("KeyError ") and first.endswith(" KeyError: 'k'")
    assert second.startswith("Unprintable ") and second.endswith("str() failed>")
    assert third.startswith("LoadError ") and "ValueError: invalid literal" in third
