"""Programs frozen by PyInstaller, with no flags, run where armsync is not installed."""

import pytest

from release.installing import install, run, version, wheel_for

pytestmark = [pytest.mark.packaging, pytest.mark.timeout(900)]

# It imports nothing else, so that nothing else can bring in a module that armsync needs.
SMALLEST = """
import armsync
queue = armsync.Queue()
queue.put([1])
with armsync.RecursiveMutex():
    print(queue.get())
"""

LARGER = """
import asyncio, importlib.metadata, multiprocessing
import armsync

def square(lock, tasks, results):
    with lock:
        results.put(tasks.get() ** 2)

async def main():
    lock, tasks, results = armsync.RecursiveMutex(), armsync.Queue(), armsync.Queue()
    child = multiprocessing.get_context("spawn").Process(target=square, args=(lock, tasks, results))
    async with lock:
        child.start()
        await tasks.put_async(7)
    print(await results.get_async(timeout=60))
    child.join()

if __name__ == "__main__":
    multiprocessing.freeze_support()
    asyncio.run(main())
    armsync.arm.dmb()
    assert armsync.lab.info().backend == armsync.backend() and armsync.mmio.Registers
    print(importlib.metadata.version("armsync"))
"""


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    return install(tmp_path_factory.mktemp("pyinstaller"), wheel_for(), "pyinstaller")


def freeze(program, python, folder):
    (folder / "app.py").write_text(program)
    run(python, "-m", "PyInstaller", "app.py", cwd=folder, PYINSTALLER_CONFIG_DIR=str(folder))
    return folder / "dist/app/app"


def test_the_smallest_program_runs_and_carries_no_build_tools(python, tmp_path):
    assert run(freeze(SMALLEST, python, tmp_path), cwd="/") == "[1]\n"
    contents = (tmp_path / "build/app/PYZ-00.toc").read_text()
    names = ["armsync", "PyInstaller", "pycparser", "rich", "setuptools"]
    assert [name for name in names if f"('{name}'," in contents] == ["armsync"]


def test_asyncio_lazy_submodules_and_a_spawned_child(python, tmp_path):
    assert run(freeze(LARGER, python, tmp_path), cwd="/").split() == ["49", version()]
