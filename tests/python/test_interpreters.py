"""The first interpreter of a process to import armsync has it. Others get an ImportError."""

import importlib.util
import subprocess
import sys

import pytest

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
