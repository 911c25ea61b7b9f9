"""Building C programs against the package's library, for the machine that this Python runs on."""

import os
import shlex
import shutil
import subprocess

import pytest

from support import PATIENCE, python


def build(source, folder, *flags):
    """As a user would. It returns the command that runs the program."""
    compiler = shlex.split(os.environ.get("ARMSYNC_TARGET_CC", "cc"))
    if not shutil.which(compiler[0]):
        pytest.skip("needs a C compiler")
    if "ASAN_OPTIONS" in os.environ:
        compiler.append("-fsanitize=address,undefined")
    found = shlex.split(python("-m", "armsync", "config", "--cflags", "--libs", *flags).stdout)
    program = folder / source.stem
    strict = ["-std=c11", "-O1", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run(
        [*compiler, *strict, source, *found, "-o", program], check=True, timeout=PATIENCE
    )
    return [*shlex.split(os.environ.get("ARMSYNC_TARGET_RUN", "")), str(program)]
