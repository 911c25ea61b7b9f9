"""The wheel that CPython 3.11 builds, on each later version, and a free-threaded one's own."""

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


def build_wheel(version, folder):
    run(from_conda_forge(version), "-m", "venv", "builder", cwd=folder)
    run("builder/bin/pip", "wheel", "--no-deps", copy_of_checkout(folder), cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    built = build_wheel("3.11", tmp_path_factory.mktemp("wheel"))
    assert "-cp311-abi3-" in built.name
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
    try_out(wheel, version, tests, tmp_path)


@pytest.mark.free_threaded
def test_a_free_threaded_python_builds_a_wheel_of_its_own(tmp_path):
    wheel = build_wheel("3.14t", tmp_path)
    assert "-cp314-cp314t-" in wheel.name
    try_out(wheel, "3.14t", [*EVERYTHING, "-k", "not python_alone"], tmp_path)


def try_out(wheel, version, tests, tmp_path):
    python = install(tmp_path, f"{wheel}[test]", python=from_conda_forge(version))
    assert run(python, "--version", cwd=tmp_path).startswith(f"Python {version.rstrip('t')}.")
    assert run(python, ROOT / "examples/demo.py", cwd=tmp_path).count("ok ") == 3
    run(python, "-m", "armsync", "selftest", "--seconds=5", cwd=tmp_path)
    suite = ["-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    assert " passed" in run(python, *suite, cwd=ROOT)
