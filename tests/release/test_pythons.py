"""The wheel that CPython 3.11 builds, on each later version."""

import pytest

from pythons import from_conda_forge
from release.installing import copy_of_checkout, install, run
from support import ROOT

pytestmark = pytest.mark.timeout(900)

# What depends most on the interpreter.
NEAR_PYTHON = ["tests/python", "tests/multiprocessing_", "tests/values"]
NEAR_PYTHON += ["tests/package/test_asyncio.py", "tests/package/test_guest.py"]
# The one left out runs the others again on other backends.
EVERYTHING = ["tests", "--ignore=tests/arch/test_backends.py"]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(from_conda_forge("3.11"), "-m", "venv", "venv", cwd=folder)
    run("venv/bin/pip", "wheel", "--no-deps", copy_of_checkout(folder), cwd=folder)
    (built,) = folder.glob("*-cp311-abi3-*.whl")
    return built


@pytest.mark.parametrize(
    ("version", "tests"),
    [
        pytest.param("3.12", NEAR_PYTHON, marks=pytest.mark.packaging, id="3.12"),
        pytest.param("3.13", NEAR_PYTHON, marks=pytest.mark.packaging, id="3.13"),
        pytest.param("3.14", EVERYTHING, marks=pytest.mark.compatibility, id="3.14"),
        pytest.param("3.15", EVERYTHING, marks=pytest.mark.packaging, id="3.15"),
    ],
)
def test_it_passes_the_demo_the_selftest_and_the_suite(version, tests, wheel, tmp_path):
    python = install(tmp_path, f"{wheel}[test]", python=from_conda_forge(version))
    assert run(python, "--version", cwd=tmp_path).startswith(f"Python {version}.")
    assert run(python, ROOT / "examples/demo.py", cwd=tmp_path).count("ok ") == 3
    run(python, "-m", "armsync", "selftest", "--seconds=5", cwd=tmp_path)
    suite = ["-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    assert " passed" in run(python, *suite, cwd=ROOT)
