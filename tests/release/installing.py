"""Installing what `make dist` built, outside the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib

from support import ROOT

USE = """
import armsync, importlib.resources, sys
assert armsync.__file__.startswith(sys.argv[1]), armsync.__file__
for name in ("py.typed", "_native.pyi"):
    assert (importlib.resources.files(armsync) / name).is_file()
queue = armsync.Queue()
with armsync.Mutex():
    queue.put(armsync.arm.instruction("dmb"))
assert queue.get() and armsync.lab.info()
"""


def run(*command, cwd, **environment):
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def built(pattern):
    (path,) = (ROOT / "dist").glob(pattern)
    return path


def wheel_for(machine=None):
    return built(f"*-cp311-abi3-*_{machine or os.uname().machine}.whl")


def version():
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def copy_of_checkout(folder):
    """Of the files that git tracks or would add."""
    copy = folder / "checkout"
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    return copy


def install(folder, *requirements, python=sys.executable, **environment):
    """Install into a new venv in `folder`, try the package there, and return the venv's Python."""
    run(python, "-m", "venv", folder / "venv", cwd=folder)
    scripts = folder / "venv/bin"
    run(scripts / "pip", "install", "--no-compile", *requirements, cwd=folder, **environment)
    run(scripts / "python", "-c", USE, folder, cwd=folder)
    assert "backend" in run(scripts / "armsync", "info", cwd=folder)
    assert run(scripts / "armsync", "--version", cwd=folder) == f"armsync {version()}\n"
    return scripts / "python"
