"""conda-forge's CPythons, cached under build/python.

They are built against an old C library, and so lack parts of `os` that Debian's have.
"""

import shutil
import sys
from pathlib import Path

import rig

CACHE = rig.ROOT / "build" / "python"


def from_conda_forge(version: str) -> Path:
    if not shutil.which("micromamba"):
        sys.exit(f"Testing on conda-forge's Python {version} needs micromamba on the PATH.")
    folder = CACHE / version
    root = folder / "root"
    command = ["micromamba", "create", "-y", "-p", str(root), "-c", "conda-forge"]
    package = "python-freethreading" if version.endswith("t") else "python"
    command.append(f"{package}={version.removesuffix('t')}")

    def build() -> None:
        shutil.rmtree(root, ignore_errors=True)
        rig.run(command)

    with rig.locked(folder):
        rig.refresh(folder / "root.stamp", repr(command).encode(), f"fetching {version}", build)
    return root / "bin" / "python"


def free_threaded(*requirements: str) -> Path:
    """The Python of a venv with no GIL, which has these packages but not armsync."""
    folder = CACHE / "3.14t"
    base, venv = from_conda_forge("3.14t"), folder / "venv"
    with rig.locked(folder):
        if not (venv / "bin/pip").exists():
            rig.run([str(base), "-m", "venv", str(venv)])
        rig.run(
            [str(venv / "bin/pip"), "install", "-q", "setuptools", "cffi", "rich", *requirements]
        )
    return venv / "bin/python"


def build_for(python: Path, name: str, **environment: str) -> Path:
    """Builds this checkout, and returns the folder to put on PYTHONPATH."""
    site = rig.ROOT / "build" / name
    shutil.rmtree(site, ignore_errors=True)
    folders = f"--build-lib={site}", f"--build-temp={site}.objects"
    rig.run([str(python), "setup.py", "-q", "build", *folders], **environment)
    return site
