"""How setup.py spreads the work, and what it spares."""

import os
import re
import runpy
from pathlib import Path

import pytest

from release.installing import copy_of_checkout
from support import ROOT, python

pytestmark = pytest.mark.packaging

# Each compilation waits until a second one has begun, so a build that runs one at a time hangs.
COMPILER = """#!/bin/sh
case "$*" in *-dM*) exec cc "$@";; *-print-prog-name*) exec echo true;; esac
echo "$*" >>"$0.log"
until [ "$(wc -l <"$0.log")" -ge 2 ]; do sleep 0.01; done
case "$*" in *"$BROKEN"*) echo "planted error" >&2; exit 1;; esac
"""


def build(folder, broken="no file", **environment):
    """The finished build, and the compiler's command lines."""
    compiler = folder / "compiler"
    compiler.write_text(COMPILER)
    compiler.chmod(0o755)
    environment |= {"CC": str(compiler), "LDSHARED": str(compiler), "BROKEN": broken}
    arguments = ["setup.py", "build_ext", f"--build-lib={folder}", f"--build-temp={folder}"]
    done = python(*arguments, cwd=ROOT, check=False, ARMSYNC_BUILD_JOBS="2", **environment)
    return done, (folder / "compiler.log").read_text().splitlines()


def test_every_c_file_is_compiled_and_two_at_once(tmp_path):
    done, commands = build(tmp_path)
    compiled = {word for command in commands for word in command.split() if word.endswith(".c")}
    expected = {str(path.relative_to(ROOT)) for path in ROOT.glob("csrc/**/*.c")}
    assert done.returncode == 0 and expected and expected <= compiled


def test_an_error_in_one_file_fails_the_build(tmp_path):
    done, commands = build(tmp_path, broken="csrc/core/select.c")
    assert done.returncode and "planted error" in done.stderr and "Traceback" not in done.stderr
    assert not [command for command in commands if "_native.abi3.so" in command]


@pytest.mark.timeout(900)
def test_an_edit_recompiles_only_what_depends_on_it(tmp_path):
    checkout = copy_of_checkout(tmp_path)

    def compiled_after_editing(*paths, flags="-O0"):
        for path in paths:
            (checkout / path).write_text((checkout / path).read_text() + "/* An edit. */\n")
        done = python("setup.py", "build_ext", cwd=checkout, timeout=None, CFLAGS=flags)
        return sorted(re.findall(r" -c (\S+)", done.stdout + done.stderr))

    everything = compiled_after_editing()
    assert len(everything) > 100 and compiled_after_editing() == []
    assert compiled_after_editing("csrc/os/futex.c") == ["csrc/os/futex.c"]
    assert compiled_after_editing("csrc/python/codec/memo.h") == ["csrc/python/codec/encoder.c"]
    assert compiled_after_editing(flags="-O0 -g0") == everything


@pytest.mark.parametrize(
    ("cores", "available_mib", "limit", "jobs"),
    [
        pytest.param(1, 350, "max", 1, id="Zero"),
        pytest.param(4, 300, "max", 2, id="Zero 2"),
        pytest.param(4, 40, "max", 1, id="nearly full"),
        pytest.param(4, 3500, "max", 4, id="Pi 4"),
        pytest.param(4, 3500, 256 << 20, 2, id="container"),
    ],
)
def test_cores_and_memory_bound_the_compilers(cores, available_mib, limit, jobs, monkeypatch):
    monkeypatch.setattr("setuptools.setup", lambda **_: None)
    job_count = runpy.run_path(str(ROOT / "setup.py"))["job_count"]
    files = {
        "meminfo": f"MemTotal: 9999999 kB\nMemAvailable:   {available_mib << 10} kB\n",
        "memory.max": f"{limit}\n",
    }
    with monkeypatch.context() as patch:
        patch.delenv("ARMSYNC_BUILD_JOBS", raising=False)
        patch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)))
        patch.setattr(os, "access", lambda *_: True)
        patch.setattr(Path, "read_text", lambda path: files[path.name])
        chosen = job_count()
    assert chosen == jobs
