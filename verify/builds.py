"""The ARM builds whose machine code is checked."""

from pathlib import Path

import pytest

import rig
from library import Library
from recipe import COMMANDS, CORE, SELECTOR, in_parallel, run

# A target for each build, and the ARM backends in it.
BUILDS = {
    "armv6": ["armv6"],
    "armv7": ["armv6", "armv7", "armv8_a32"],
    "armv8-a32": ["armv8_a32"],
    "armv8": ["armv8", "armv8_lse"],
}
# These are whole extensions. The other two differ from "armv7" only in the calling convention and
# in time_t, so only the backend that they run is compiled, with no Debian system.
SHIPPED = ("armv7", "armv8")

every_build = pytest.mark.parametrize("target", BUILDS)
every_backend = pytest.mark.parametrize(
    ("target", "backend"), [(target, backend) for target in BUILDS for backend in BUILDS[target]]
)
# Mutants test the checks and not the build, so one copy of each backend will do.
each_backend_once = pytest.mark.parametrize(
    ("target", "backend"),
    [
        ("armv6", "armv6"),
        ("armv7", "armv7"),
        ("armv7", "armv8_a32"),
        ("armv8", "armv8"),
        ("armv8", "armv8_lse"),
    ],
)


def compile_core(target: str, folder: Path) -> Path:
    system, backends = rig.TARGETS[target].system, BUILDS[target]
    compiler = f"{system.triplet}-gcc"

    def compile_one(unit: tuple[str, str]) -> Path:
        backend, file = unit
        output = folder / f"{backend}-{file.replace('/', '-')}.o"
        run(compiler, *COMMANDS[backend][1:], *system.flags, "-c", file, "-o", output)
        return output

    units = [(backend, file) for backend in backends for file in CORE]
    objects = in_parallel(compile_one, [(backends[0], SELECTOR), *units]).values()
    run(compiler, "-shared", "-nostdlib", *objects, "-o", folder / "core.so")
    return folder / "core.so"


def build(target: str, folder: Path) -> Library:
    system = rig.TARGETS[target].system
    if target in SHIPPED:
        rig.prepare(rig.TARGETS[target])
    path = system.extension if target in SHIPPED else compile_core(target, folder)
    return Library(path, f"{system.triplet}-")
