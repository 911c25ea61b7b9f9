"""Each way of installing gives a package that works outside the checkout. Run `make dist` first."""

import re
import subprocess
import sys

import pytest

from release.installing import built, copy_of_checkout, install, run
from support import ROOT

pytestmark = [pytest.mark.packaging, pytest.mark.timeout(900)]

PRETEND_TO_BE_AIX = """
import runpy, setuptools.command.build_ext, sys
sys.platform = "aix"
runpy.run_path("setup.py")
"""


@pytest.fixture
def checkout(tmp_path):
    """A clean repository."""
    copy = copy_of_checkout(tmp_path)
    for command in (
        "init",
        "add .",
        "-c user.name=test -c user.email=test@example.invalid commit -m test",
    ):
        run("git", *command.split(), cwd=copy)
    return copy


def test_a_folder(checkout, tmp_path):
    assert install(tmp_path, checkout).exists()


def test_a_git_url(checkout, tmp_path):
    assert install(tmp_path, f"git+file://{checkout}").exists()


def test_make_demo_shows_its_progress_while_it_builds(checkout):
    with subprocess.Popen(
        ["make", "demo", f"PYTHON={sys.executable}"],
        cwd=checkout,
        stdout=subprocess.PIPE,
        text=True,
    ) as make:
        lines = [(line, any(checkout.glob("src/armsync/*.so"))) for line in make.stdout]
    counts = [
        (int(found[1]), int(found[2]), is_built)
        for line, is_built in lines
        if (found := re.search(r"\[(\d+)/(\d+)\]", line))
    ]
    (_, total, was_built_already), *_ = counts
    assert [count[0] for count in counts] == list(range(1, total + 1)) and not was_built_already
    assert make.returncode == 0 and sum(line.startswith("ok ") for line, _ in lines) == 3


def test_the_sdist_built_by_clang(tmp_path):
    python = install(
        tmp_path, built("*.tar.gz"), CC="clang", LDSHARED="clang -shared", PIP_NO_CACHE_DIR="1"
    )
    assert b"clang version" in next(tmp_path.glob("venv/**/_native.abi3.so")).read_bytes()
    assert run(python, ROOT / "examples/demo.py", cwd=tmp_path).count("ok ") == 3


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["make", "demo", "CC=/no/compiler"], "sudo apt install gcc"),
        (
            ["env", "CC=/no/compiler", sys.executable, "setup.py", "build_ext"],
            "sudo apt install gcc",
        ),
        (
            [
                sys.executable,
                "-c",
                PRETEND_TO_BE_AIX,
            ],
            "needs CPython on Linux",
        ),
        (
            ["env", "ARMSYNC_BUILD_JOBS=0", sys.executable, "setup.py", "build_ext"],
            "ARMSYNC_BUILD_JOBS must be a positive",
        ),
    ],
)
def test_a_system_that_cannot_build_it_is_told_why(command, message, checkout):
    done = subprocess.run(command, cwd=checkout, capture_output=True, text=True)
    assert done.returncode != 0 and message in done.stderr and "Traceback" not in done.stderr
