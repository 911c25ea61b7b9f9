"""The wheels of `make dist`: their tags are true, and they run on the CPUs that the tags name."""

import dataclasses
import json
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import armv6
import rig
from release.installing import USE, run, wheel_for
from support import ROOT

pytestmark = [pytest.mark.packaging, pytest.mark.timeout(900)]

LIBRARY = "armsync/_native.abi3.so"

# What pip asks. `packaging` reads the float ABI from sys.executable, which here is a script.
ACCEPTS = """
import sys
from packaging import tags, utils
sys.executable = sys.argv[2]
print(not utils.parse_wheel_filename(sys.argv[1])[3].isdisjoint(tags.sys_tags()))
"""


def unpack(machine, folder):
    """The sysroots have no pip. A wheel of a library is installed by unpacking it."""
    with zipfile.ZipFile(wheel_for(machine)) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site" / LIBRARY


def try_out(target, folder):
    rig.prepare_root(target.system)
    python = rig.write_launcher(target, folder / "python", folder / "site")
    run(python, "-c", USE, folder, cwd=folder)
    demo = run(python, ROOT / "examples/demo.py", cwd=folder)
    assert f"backend: {target.backend}\n" in demo
    if target.system != rig.ARMEL:  # There the wheel's hard-float libraries do not link.
        tests = ["tests/lib/test_peers.py", "-k", "example"]
        assert "3 passed" in run(
            python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests, cwd=ROOT
        )
    return python


@pytest.mark.parametrize("machine", [None, "aarch64", "armv7l"])
def test_a_manylinux_tag_is_true_and_suits_debian_12(machine, tmp_path):
    wheel = wheel_for(machine)
    report = run(sys.executable, "-m", "auditwheel", "show", "--json", wheel, cwd=tmp_path)
    tag = json.loads(report)["overall_tag"]
    assert wheel.name.endswith(f"-{tag}.whl")
    # This machine's own wheel needs whatever this machine's C library made it need.
    assert int(re.match(r"manylinux_2_(\d+)_", tag)[1]) <= 36 or machine is None


@pytest.mark.parametrize(
    ("name", "machine"),
    [("armv8", "aarch64"), ("armv8-lse", "aarch64"), ("armv7", "armv7l"), ("armv8-a32", "armv7l")],
)
def test_an_arm_wheel_is_accepted_and_runs(name, machine, tmp_path):
    target = rig.TARGETS[name]
    unpack(machine, tmp_path)
    python = try_out(target, tmp_path)
    real = target.system.root / "usr/bin" / target.system.python
    assert run(python, "-c", ACCEPTS, wheel_for(machine).name, real, cwd=tmp_path) == "True\n"


AFTER_2038 = """
import armsync, os, sys
armsync.AtomicInt(7, name=sys.argv[1])
os.utime(f"/dev/shm/{sys.argv[1]}", (2**31, 2**31))
print(armsync.AtomicInt(name=sys.argv[1]).load())
"""


def test_the_32_bit_wheel_opens_a_file_from_2038_if_its_python_can(name, tmp_path):
    unpack("armv7l", tmp_path)
    python = try_out(rig.TARGETS["armv8-a32"], tmp_path)
    assert run(python, "-c", AFTER_2038, name, cwd=tmp_path) == "7\n"


def test_the_armv6_wheel_is_hard_float_and_has_the_armv7_wheels_library(tmp_path):
    library = unpack("armv6l", tmp_path)
    assert wheel_for("armv6l").name.endswith("-linux_armv6l.whl")
    assert "hard-float ABI" in run("readelf", "-h", library, cwd=tmp_path)
    assert library.read_bytes() == unpack("armv7l", tmp_path / "later").read_bytes()


# The functions that pass a double between the library and Python.
BRIDGE = """
#define HARD_FLOAT __attribute__((pcs("aapcs-vfp")))
double PyFloat_AsDouble(void *), PyLong_AsDouble(void *);
void *PyFloat_FromDouble(double);
HARD_FLOAT double HfFloat_AsDouble(void *object) { return PyFloat_AsDouble(object); }
HARD_FLOAT double HfLong_AsDouble(void *object) { return PyLong_AsDouble(object); }
HARD_FLOAT void *HfFloat_FromDouble(double value) { return PyFloat_FromDouble(value); }
"""


def graft_onto_armel(library):
    """Make a hard-float library load in a soft-float Python, with every instruction left as it is.

    Debian has no hard-float Python that an ARM1176 can run.
    """
    image = bytearray(library.read_bytes())
    image[37] = 2  # The float ABI in the ELF header's flags.
    loader = b"ld-linux-armhf.so.3"
    image = image.replace(loader, b"ld-linux.so.3".ljust(len(loader), b"\0"))
    # One that the bridge lacks is then an undefined symbol, rather than a wrong number.
    image = re.sub(rb"Py(?=[A-Za-z]+_[A-Za-z]*Double\0)", b"Hf", image)
    library.write_bytes(image)
    bridge = library.with_name("bridge.so")
    flags = ["-march=armv6k", "-mfpu=vfp", "-mfloat-abi=softfp", "-shared", "-fPIC"]
    compile_c(rig.ARMEL, BRIDGE, bridge, *flags)
    run(
        Path(sys.executable).with_name("patchelf"),
        "--add-needed",
        bridge,
        library,
        cwd=library.parent,
    )


def compile_c(system, source, path, *flags):
    rig.prepare_root(system)
    compiler, *defaults = shlex.split(system.compiler)
    command = [compiler, *flags, *defaults, "-x", "c", "-", "-o", path]
    subprocess.run(command, input=source, text=True, check=True)


def test_the_armv6_wheels_code_runs_on_an_arm1176(tmp_path):
    graft_onto_armel(unpack("armv6l", tmp_path))
    python = try_out(rig.TARGETS["armv6"], tmp_path)
    # Timeouts are where doubles and libgcc's conversions are used.
    tests = ["tests/os/test_waiting.py", "tests/python/test_arguments.py", "-k", "timeout"]
    pytest_there = [python, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    assert " passed" in run(*pytest_there, *tests, cwd=ROOT)


def test_debians_own_start_up_code_fails_both_checks(tmp_path):
    rig.prepare(rig.TARGETS["armv7"])
    faults = armv6.faults(rig.ARMHF.extension)
    assert faults and all("Thumb code" in fault for fault in faults)

    library = unpack("armv6l", tmp_path)
    assert armv6.faults(library) == []
    library.write_bytes(rig.ARMHF.extension.read_bytes())
    graft_onto_armel(library)
    # Only the CPU differs. An ARM1176 misreads Thumb-2, so the signal can be any.
    outcomes = []
    for cpu in ("cortex-a7", "arm1176"):
        target = dataclasses.replace(rig.TARGETS["armv6"], cpu=cpu)
        python = rig.write_launcher(target, tmp_path / "python", tmp_path / "site")
        done = subprocess.run([python, "-c", USE, tmp_path], cwd=tmp_path, capture_output=True)
        outcomes.append(done.returncode)
    assert outcomes[0] == 0 and outcomes[1] < 0


@pytest.mark.parametrize(
    ("instruction", "complaint"),
    [
        ("movw r0, #4660", "past ARMv6K"),
        ("dmb ish", "past ARMv6K"),
        ("udiv r0, r0, r1", "past ARMv6K"),
        ("lda r0, [r0]", "past ARMv6K"),
        ("vmov.f64 d0, #1.0", "past ARMv6K"),
        ("vldr d16, [r0]", "past ARMv6K"),
        ("vadd.i32 q0, q0, q0", "past ARMv6K"),
        (".inst 0xffffffff", "no valid instruction"),
        ("bl armv7_install", "a branch into a later backend"),
    ],
)
def test_the_disassembly_finds_a_planted_instruction(instruction, complaint, tmp_path):
    # The barrier is in a backend that an ARM1176 never installs, and must not be reported.
    source = f"""
        __attribute__((visibility("hidden"))) void armv7_install(void) {{
            __asm__(".arch armv8-a; dmb sy");
        }}
        void reached(void) {{ __asm__(".arch armv8-a; .fpu neon; {instruction}"); }}
    """
    flags = ["-marm", "-march=armv6k", "-mfpu=vfp", "-shared", "-fPIC", "-nostdlib"]
    compile_c(rig.ARMHF, source, tmp_path / "planted.so", *flags)
    (fault,) = armv6.faults(tmp_path / "planted.so")
    assert complaint in fault
