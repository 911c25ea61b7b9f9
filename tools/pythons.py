"""CPythons for this machine: its own where it has them, and otherwise Debian's.

Debian's are unpacked under build/python, and made to load the libraries that were unpacked with
them. They are then ordinary executables, from which a venv can be made.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import rig

CACHE = rig.ROOT / "build" / "python"
PATCHELF = str(Path(sys.executable).with_name("patchelf"))  # From the `dist` extra.
SUITES = {"3.11": "bookworm", "3.13": "trixie", "3.14": "sid"}  # No suite has 3.12.


def installed(version: str) -> Path | None:
    candidates = [
        shutil.which(f"python{version}"),
        *Path.home().glob(f".pyenv/versions/{version}.*/bin/python"),
    ]
    probe = "import ensurepip, sysconfig; assert not sysconfig.get_config_var('Py_GIL_DISABLED')"
    for candidate in filter(None, candidates):
        if subprocess.run([candidate, "-c", probe], capture_output=True).returncode == 0:
            return Path(candidate)
    return None


def from_debian(version: str) -> Path:
    folder = CACHE / version
    root = folder / "root"
    python = root / "usr" / "bin" / f"python{version}"
    packages = ["base-files", "libstdc++6", f"python{version}-venv"]  # NumPy needs libstdc++.
    packages.append(f"libpython{version}-testsuite")  # For tests/multiprocessing_/cpython.py.

    def build() -> None:
        arch = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
        rig.unpack(SUITES[version], arch, packages, root)
        loader = next(root.glob("lib/*-linux-*/ld-linux*"))
        libraries = f"{loader.parent}:{root}/usr/lib/{loader.parent.name}"
        rig.run([PATCHELF, "--set-interpreter", str(loader), str(python)])
        # Unlike a RUNPATH, an RPATH also serves the extension modules that Python loads.
        rig.run([PATCHELF, "--force-rpath", "--set-rpath", libraries, str(python)])
        # A venv must get the pip that came with this Python, and not this machine's.
        wheels = "/usr/share/python-wheels"
        for path in root.glob(f"usr/lib/python{version}/_sysconfigdata*.py"):
            path.write_text(path.read_text().replace(f"'{wheels}", f"'{root}{wheels}"))

    with rig.locked(folder):
        inputs = repr([packages, root]).encode()
        rig.refresh(folder / "root.stamp", inputs, f"extracting Python {version}", build)
    return python


def find(version: str) -> Path | None:
    return installed(version) or (from_debian(version) if version in SUITES else None)
