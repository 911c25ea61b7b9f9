"""The header and the libraries that the package carries, and those of `make install-lib`."""

import os
import re
import shlex
import shutil
import subprocess

import pytest

from lib.capi import FOLDER, HEADER, PROTOTYPES
from support import ROOT, python

pytestmark = pytest.mark.python_alone


def output(*command, **options):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def check_names(folder):
    for arguments in ["-g", folder / "libarmsync.a"], ["-D", folder / "libarmsync.so.0"]:
        exposed = re.findall(r"^\w+ \w (\S+)$", output("nm", "--defined-only", *arguments), re.M)
        assert sorted(exposed) == sorted(f"armsync_{name}" for name in PROTOTYPES)
        needed = output("nm", "--undefined-only", *arguments)
        assert not re.findall(
            r"\b(_?Py\w+|pthread_create|abort|exit|__assert_fail|f?printf|f?puts)\b", needed
        )


def test_the_libraries_expose_the_header_s_functions_and_nothing_else():
    check_names(FOLDER)
    assert all(name.startswith("ARMSYNC_") for name in re.findall(r"#define (\w+)", HEADER))


@pytest.mark.parametrize(("compiler", "language"), [("cc", "c11"), ("c++", "c++17")])
def test_the_header_is_valid(tmp_path, compiler, language):
    source = "#include <armsync.h>\nint main(void) { return armsync_backend() ? 0 : 1; }\n"
    flags = shlex.split(python("-m", "armsync", "config", "--cflags", "--libs").stdout)
    strict = [f"-std={language}", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wconversion"]
    output(
        compiler,
        *strict,
        "-x",
        language[:-2],
        "-",
        "-x",
        "none",
        *flags,
        "-o",
        tmp_path / "a",
        input=source,
    )
    output(str(tmp_path / "a"))


def test_config_needs_to_be_told_what_to_print():
    assert "--cflags, --libs or both" in python("-m", "armsync", "config", check=False).stderr


@pytest.mark.packaging
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("prefix", "run"),
    [
        ("", ""),
        ("aarch64-linux-gnu", "qemu-aarch64"),
        ("arm-linux-gnueabihf", "qemu-arm -cpu cortex-a7"),
        ("arm-linux-gnueabi", "qemu-arm -cpu arm1176"),
    ],
    ids=["host", "arm64", "armhf", "armel"],
)
def test_install_lib_needs_no_python(tmp_path, name, prefix, run):
    for each in "python", "python3":
        (tmp_path / each).symlink_to(shutil.which("false"))
    compiler, lib = f"{prefix}-gcc" if prefix else "cc", tmp_path / "root/lib"
    settings = [
        f"CC={compiler}",
        f"PREFIX={lib.parent}",
        f"BUILD={tmp_path}/build",
        "CFLAGS=-O2 -Wextra -Werror",
    ]
    environment = os.environ | {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "PKG_CONFIG_PATH": f"{lib}/pkgconfig",
    }
    output("make", "install-lib", *settings, cwd=ROOT, env=environment)
    check_names(lib)
    flags = output("pkg-config", "--cflags", "--libs", "armsync", env=environment).split()
    output(
        compiler, ROOT / "tests/lib/peer.c", *flags, f"-Wl,-rpath,{lib}", "-o", tmp_path / "peer"
    )
    assert "[libarmsync.so.0]" in output("readelf", "-d", tmp_path / "peer")
    emulator = [*run.split(), "-L", f"/usr/{prefix}"] if run else []
    output(*emulator, str(tmp_path / "peer"), "threads", name, "300")
