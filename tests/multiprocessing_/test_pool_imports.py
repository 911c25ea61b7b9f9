"""A pool does without the standard modules that it does not use, and nobody misses them."""

import pytest

from support import python

pytestmark = pytest.mark.python_alone

START = """
import multiprocessing, sys
import armsync.multiprocessing as mp
BEFORE = set(sys.modules)
pool = mp.get_context("fork").Pool(1)
assert pool.apply(abs, [-1]) == 1
"""


def run(code):
    return python("-c", f"{START}{code}\npool.terminate()").stdout


def test_the_first_pool_imports_none_of_them():
    unused = {"traceback", "tempfile", "multiprocessing.connection"}
    assert run(f"print({unused} & sys.modules.keys() - BEFORE)") == "set()\n"


def test_they_are_the_real_ones_when_they_are_imported():
    code = """
import traceback, multiprocessing.connection
standard = multiprocessing.pool
print(standard.traceback is traceback, standard.wait is multiprocessing.connection.wait)
print(traceback.__spec__.name, multiprocessing.connection.__spec__.name)
"""
    assert run(code) == "True True\ntraceback multiprocessing.connection\n"


def test_connection_is_still_an_attribute_of_the_package():
    assert run("print(multiprocessing.connection.wait([], 0))") == "[]\n"


@pytest.mark.parametrize("module", ["multiprocessing", "mp"])
def test_a_standard_pool_works_after_it(module):
    code = f"""
with multiprocessing.pool.Pool(1, context={module}.get_context("fork")) as standard:
    try:
        standard.apply(int, ["x"])
    except ValueError as error:
        print("Traceback" in str(error.__cause__))
"""
    assert run(code) == "True\n"


def test_the_worker_of_a_standard_pool_has_traceback_already():
    """It would die, and its task never end, if an import failed when a task raised."""
    code = """
pool.terminate()
with multiprocessing.pool.Pool(1, context=mp.get_context("fork")) as standard:
    print(standard.apply(eval, ["'traceback' in __import__('sys').modules"]))
"""
    assert run(code) == "True\n"


def test_its_errors_are_pickled_once_the_package_cannot_be_read():
    code = """
import pickle
mp.__path__ = []
try:
    pool.apply(sys.exit, [3])
except mp.ProcessError as error:
    print(pickle.loads(pickle.dumps(error)).exitcode)
"""
    assert run(code) == "3\n"


def test_a_worker_that_is_forked_among_threads_has_traceback_already():
    code = """
try:
    pool.apply(sys.exit)
except mp.pool.WorkerDiedError:
    print(pool.apply(eval, ["'traceback' in __import__('sys').modules"]))
"""
    assert run(code) == "True\n"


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
