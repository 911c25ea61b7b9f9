"""Choosing a backend, and what the built library needs of the system."""

import os
import re
import shutil
import struct
import subprocess

import pytest

import armsync
import rig
from places import BACKENDS, MACHINE, PLACE, RUNNABLE
from support import ROOT, TARGET, build_package, compile_library, preloading, python

PRINT_BACKEND = "import armsync; print(armsync.backend())"


def test_the_best_backend_is_chosen():
    chosen = python("-c", PRINT_BACKEND, ARMSYNC_BACKEND="").stdout.strip()
    assert chosen == RUNNABLE[PLACE][0] if PLACE else chosen in BACKENDS


@pytest.mark.timeout(600)
@pytest.mark.parametrize("backend", [*BACKENDS, "sparc"])
def test_a_forced_backend_passes_the_tests_or_is_refused_at_import(backend):
    done = python("-c", PRINT_BACKEND, check=False, ARMSYNC_BACKEND=backend)
    if PLACE or backend == "sparc":
        assert (done.returncode == 0) == (backend in RUNNABLE.get(PLACE, []))
    if done.returncode:
        assert done.returncode == 1 and f"ImportError: ARMSYNC_BACKEND={backend} " in done.stderr
        return
    assert done.stdout.strip() == backend
    # Each machine's CPU is also a target's, which runs these for less. Those that a target shares
    # with another are left to that one, and c11 to the host and armv7.
    left = {"armv7": ["armv6"], **dict.fromkeys(["armv8", "armv8-lse", "armv8-a32"], BACKENDS)}
    if backend != armsync.backend() and not MACHINE and backend not in left.get(TARGET, []):
        tests = [
            "tests/arch/test_atomics.py",
            "tests/arch/test_arm.py",
            "tests/arch/test_mmio.py",
        ]
        if not TARGET:  # These are slow under qemu, and each ARM backend is some target's own.
            tests.append("tests/core/test_queue_models.py")
        python(
            "-m",
            "pytest",
            "-q",
            "-p",
            "no:cacheprovider",
            *tests,
            cwd=ROOT,
            timeout=None,
            ARMSYNC_BACKEND=backend,
        )


@pytest.mark.timeout(600)
@pytest.mark.parametrize("backend", RUNNABLE.get(PLACE, [armsync.backend()]))
def test_no_instruction_is_fatal(backend):
    done = python(ROOT / "tests/arch/sweep.py", check=False, timeout=None, ARMSYNC_BACKEND=backend)
    assert (done.returncode, done.stdout.splitlines()[-1:]) == (0, [f"survived on {backend}"]), (
        done.stderr
    )


@pytest.mark.timeout(600)
@pytest.mark.skipif(TARGET != "armv8-a32", reason="needs a 32-bit Python on an ARMv8 CPU")
def test_a_32_bit_python_under_a_64_bit_kernel_gets_32_bit_code(tmp_path):
    source = """
        #include <string.h>
        #include <sys/utsname.h>
        int uname(struct utsname *u) {
            memset(u, 0, sizeof *u), strcpy(u->sysname, "Linux"), strcpy(u->machine, "aarch64");
            return 0;
        }
    """
    lie = preloading(compile_library(source, tmp_path / "uname.so"))
    # With the rig's own flags, ccache has these objects already.
    compiler = f"{os.environ['ARMSYNC_TARGET_CC']} {rig.WARNINGS}"
    site = build_package(tmp_path, CC=compiler, **lie)
    script = f"import os; print(os.uname().machine); {PRINT_BACKEND}; print(armsync.__path__[0])"
    assert python("-c", script, PYTHONPATH=site, **lie).stdout.split() == [
        "aarch64",
        "armv8-a32",
        f"{site}/armsync",
    ]
    assert struct.calcsize("P") == 4


def readelf(option):
    if not shutil.which("readelf"):
        pytest.skip("needs readelf")
    return subprocess.check_output(["readelf", "-W", option, armsync._native.__file__], text=True)


def test_the_library_loads_with_large_pages_and_has_no_executable_stack():
    headers = [line.split() for line in readelf("-l").splitlines() if line.strip()]
    alignments = [int(fields[-1], 16) for fields in headers if fields[0] == "LOAD"]
    assert alignments and min(alignments) >= 16384
    assert [fields[-2] for fields in headers if fields[0] == "GNU_STACK"] == ["RW"]


def test_the_library_needs_no_helper_for_atomics():
    symbols = readelf("--dyn-syms")
    assert "PyInit__native" in symbols and not re.search(r"__(atomic|sync|aarch64)_", symbols)
    assert "libatomic" not in readelf("-d")


@pytest.mark.skipif(TARGET not in ("armv7", "armv8-a32"), reason="needs a 32-bit ARM target")
def test_the_targets_cover_both_sizes_of_time_t():
    assert ("__clock_gettime64" in readelf("--dyn-syms")) == (TARGET == "armv8-a32")
