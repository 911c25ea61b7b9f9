"""The initramfs: three cpio archives, end to end, that change at different rates.

The first is the system, the second this checkout and the third the job. The checkout has the same
path inside as outside, so arguments and tracebacks mean the same in both.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

import rig

from . import debian

CHECKOUT = ["README.md", "docs", "examples", "pyproject.toml", "src/armsync", "tests", "tools"]
UNUSED = shutil.ignore_patterns(
    *("__pycache__", "*.a", "*.o", "boot", "config-3*", "gconv", "include", "perl*", "share"),
    *("libpython3*", "pkg_resources", "setuptools", "f2py", "distutils", "lib2to3", "tests"),
)

# The shell stays as process 1, to reap orphans. If the guest's program dies, the kernel panics.
# From dmesg on, the kernel prints nothing less than that.
INIT = """#!/bin/sh
export PATH=/usr/bin:/bin:/busybox
/bin/busybox --install -s /busybox
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mkdir /dev/pts /dev/shm
mount -t devpts devpts /dev/pts
mount -t tmpfs tmpfs /dev/shm
ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin; ln -s fd/1 /dev/stdout; ln -s fd/2 /dev/stderr
ip link set lo up
dmesg -n 1
python3 -I -S /job/guest.py </dev/ttyAMA0 >/dev/ttyAMA0
exit
"""
SETTINGS = {
    "etc/passwd": "root:x:0:0::/root:/bin/sh\nnobody:x:65534:65534::/:/bin/false\n",
    "etc/group": "root:x:0:\nnogroup:x:65534:\n",
    "etc/hosts": "127.0.0.1 localhost\n",
}


def _pack(stage: Path, archive: BinaryIO) -> None:
    """Append a folder's contents, owned by root, and open to all users as installed files are."""
    rig.run(["chmod", "-R", "go+rX", str(stage)])
    if (stage / "tmp").exists():
        (stage / "tmp").chmod(0o1777)
    names = b"\0".join(bytes(path.relative_to(stage)) for path in sorted(stage.rglob("*")))
    command = ["cpio", "--create", "--null", "--quiet", "--format=newc", "--owner=0:0"]
    archive.flush()
    subprocess.run(command, input=names, stdout=archive, cwd=stage, check=True)


def _cached(archive: Path, inputs: bytes, fill: Callable[[Path], None]) -> Path:
    def build() -> None:
        stage = archive.with_suffix(".stage")
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        fill(stage)
        with open(archive, "wb") as file:
            _pack(stage, file)
        shutil.rmtree(stage)

    inputs += Path(__file__).read_bytes()
    message = f"packing the {archive.stem} for {archive.parent.name}"
    rig.refresh(archive.with_suffix(".stamp"), inputs, message, build)
    return archive


def _system(system: rig.System, python: str, folder: Path) -> Path:
    busybox = debian.busybox(system)

    def fill(stage: Path) -> None:
        shutil.copytree(system.root, stage, symlinks=True, ignore=UNUSED, dirs_exist_ok=True)
        for name in ("bin", "busybox", "dev", "etc", "proc", "root", "sys", "tmp"):
            (stage / name).mkdir(exist_ok=True)
        shutil.copy(busybox, stage / "bin")
        (stage / "bin/sh").symlink_to("busybox")
        (stage / "init").write_text(INIT)
        (stage / "init").chmod(0o755)
        for name, text in SETTINGS.items():
            (stage / name).write_text(text)
        libraries = stage / "usr/lib" / system.triplet
        for library in [*libraries.glob("blas/*.so.3"), *libraries.glob("lapack/*.so.3")]:
            (libraries / library.name).symlink_to(library.relative_to(libraries))  # NumPy's.
        (stage / "usr/lib/python3/dist-packages/checkout.pth").write_text(f"{rig.ROOT}/src\n")
        rig.byte_compile(python, stage / "usr/lib")

    inputs = (system.folder / "root.stamp").read_bytes() + bytes(rig.ROOT)
    return _cached(folder / "system.cpio", inputs, fill)


def _copy(source: Path, stage: Path, place: Path) -> None:
    copy = stage / place.relative_to("/")
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, copy)


def _checkout(system: rig.System, python: str, folder: Path) -> Path:
    files = {
        path: path
        for top in (rig.ROOT / name for name in CHECKOUT)
        for path in sorted([top, *top.rglob("*")])
        if path.is_file() and path.suffix not in (".pyc", ".so")
    }
    files[rig.ROOT / "src/armsync" / system.extension.name] = system.extension

    def fill(stage: Path) -> None:
        for place, source in files.items():
            _copy(source, stage, place)
        rig.byte_compile(python, stage)

    inputs = b"".join(bytes(place) + source.read_bytes() for place, source in files.items())
    return _cached(folder / "checkout.cpio", inputs, fill)


def _named_files(arguments: Iterable[str]) -> Iterable[Path]:
    """The ordinary files that arguments name, such as a script outside the checkout."""
    for argument in arguments:
        path = Path(os.path.abspath(argument))
        if os.path.isfile(path) and path.parts[1] not in ("dev", "proc", "sys"):
            yield path


def write(
    initramfs: BinaryIO, target: rig.Target, commands: list[list[str]], environment: dict[str, str]
) -> None:
    """An initramfs that runs Python with each list of arguments in turn."""
    system, python = target.system, rig.prepare(target)
    if system.shares_bytecode:
        python = sys.executable
    folder = debian.CACHE / system.folder.name
    folder.mkdir(parents=True, exist_ok=True)
    with rig.locked(system.folder):
        for archive in (_system(system, python, folder), _checkout(system, python, folder)):
            with open(archive, "rb") as part:
                shutil.copyfileobj(part, initramfs)
    with tempfile.TemporaryDirectory(dir=folder) as name:
        stage = Path(name)
        _copy(Path(__file__).with_name("guest.py"), stage, Path("/job/guest.py"))
        job = {"commands": commands, "environment": environment, "folder": os.getcwd()}
        job["time"] = time.time()
        (stage / "job/job.json").write_text(json.dumps(job))
        for path in set(_named_files(argument for command in commands for argument in command)):
            _copy(path, stage, path)
        _pack(stage, initramfs)
