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
    command.append(f"python={version}")

    def build() -> None:
        shutil.rmtree(root, ignore_errors=True)
        rig.run(command)

    with rig.locked(folder):
        rig.refresh(folder / "root.stamp", repr(command).encode(), f"fetching {version}", build)
    return root / "bin" / "python"
