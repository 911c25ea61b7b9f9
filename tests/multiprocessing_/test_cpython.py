"""CPython's own tests of multiprocessing and of the executor, under each start method."""

import os
import re
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = [pytest.mark.cpython, pytest.mark.timeout(900)]

METHODS = ["fork", "spawn", "forkserver"]
LEAST_RUN = {"cpython.py": 95, "cpython_futures.py": 50}
LIMIT = 600  # Seconds.


def finish(process):
    """One that hangs is aborted with its children, and each writes its stacks to the log."""
    try:
        return process.wait(LIMIT)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGABRT)
        return process.wait()


@pytest.fixture(scope="module", params=LEAST_RUN)
def suite(request):
    return request.param


@pytest.fixture(scope="module")
def runs(suite, tmp_path_factory):
    """They mostly sleep, so all run at once. Hundreds of children share one cache of byte code."""
    assert find_spec("test._test_multiprocessing"), (
        "this Python lacks CPython's test package; on Debian it is libpython3.N-testsuite"
    )
    folder, started = tmp_path_factory.mktemp("cpython"), {}
    cached = {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
    try:
        for method in METHODS:
            with open(folder / method, "w") as log:
                started[method] = subprocess.Popen(
                    [sys.executable, Path(__file__).with_name(suite), "-v"],
                    env=os.environ | cached | {"START_METHOD": method, "PYTHONFAULTHANDLER": "1"},
                    cwd=tmp_path_factory.mktemp(method),  # A test makes a folder of a fixed name.
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
        yield lambda method: (finish(started[method]), (folder / method).read_text())
    finally:
        for process in started.values():
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()


@pytest.mark.parametrize("method", METHODS)
def test_cpython_s_tests_pass(suite, runs, method):
    status, log = runs(method)
    assert status == 0, log
    print(log[log.rindex("Ran ") :])
    ran, skipped = re.search(r"Ran (\d+) tests.*OK \(skipped=(\d+)", log, re.S).groups()
    assert int(ran) - int(skipped) >= LEAST_RUN[suite], log
