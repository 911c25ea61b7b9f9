"""Hard-float ARMv6, the ABI of the 32-bit Raspberry Pi OS, from Debian's compilers.

setup.py compiles for ARMv6K already. But the linker adds start-up code, libgcc's helpers and a few
functions of the C library, and Debian's hard-float copies of those are Thumb-2, which an ARM1176
cannot run. Debian's soft-float copies are ARMv5, and they fit: the start-up code and the C
library's functions pass no floats, and the run-time ABI has the __aeabi_* helpers take theirs in
core registers in every build.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import rig

BORROWED = ["crti.o", "crtbeginS.o", "crtendS.o", "crtn.o", "libgcc.a", "libc_nonshared.a"]
# These helpers are outside the run-time ABI, and would look for their floats in the wrong place.
UNFIT = ["_powisf2.o", "_powidf2.o", "_mulsc3.o", "_muldc3.o", "_divsc3.o", "_divdc3.o"]
# csrc/core/select.c installs these only on ARMv7 and later.
LATER_BACKENDS = ("armv7", "armv8_a32", "c11")

_TOOLS = rig.ARMHF.triplet
_LINE = re.compile(r"^ *([0-9a-f]+):\t([0-9a-f ]+)\t(.*)", re.MULTILINE)
_BRANCH_TARGET = re.compile(r"\b([0-9a-f]+) <.*>")


def link_flags(folder: Path) -> str:
    """Fill `folder` with the borrowed files, and return the flags that make gcc prefer them."""
    for system in (rig.ARMEL, rig.ARMHF):
        rig.prepare_root(system)
    for name in BORROWED:
        query = [*shlex.split(rig.ARMEL.compiler), f"-print-file-name={name}"]
        original = subprocess.check_output(query, text=True).strip()
        # The linker refuses to mix files whose attributes name different float ABIs.
        rig.run([f"{_TOOLS}-objcopy", "-R", ".ARM.attributes", original, name], folder)
    rig.run([f"{_TOOLS}-ar", "ds", "libgcc.a", *UNFIT], folder)
    real = rig.ARMHF.root / "usr" / "lib" / _TOOLS / "libc.so"
    (folder / "libc.so").write_text(f'INPUT("{folder}/libc_nonshared.a" "{real}")\n')
    return shlex.join([f"-B{folder}", f"-L{folder}"])


def _refused(instructions: list[str]) -> set[str]:
    """Those that the assembler will not take for an ARM1176, which has ARMv6K and VFPv2."""
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [f"{_TOOLS}-as", "-march=armv6k", "-mfpu=vfpv2", "-o", f"{folder}/listing.o"],
            input="\n".join([".syntax unified", *instructions, ""]),
            capture_output=True,
            text=True,
        )
    lines = re.findall(r"^\{standard input\}:(\d+): Error", done.stderr, re.MULTILINE)
    if done.returncode and not lines:
        sys.exit(done.stderr)
    return {instructions[int(line) - 2] for line in lines}


def _later_code(path: Path) -> set[int]:
    """The addresses of the later backends' instructions.

    The symbol table lists each object file's local symbols together, and a backend's files have a
    marker among them. The functions that those files export start with the backend's name.
    """
    table = subprocess.check_output([f"{_TOOLS}-readelf", "--syms", "--wide", path], text=True)
    addresses = set()
    for file in table.split(" FILE "):
        is_later = any(f" {backend}_translation_unit\n" in file for backend in LATER_BACKENDS)
        for place, size, name in re.findall(r"(\w+) +(\w+) FUNC .* (\S+)$", file, re.MULTILINE):
            if is_later or name.startswith(tuple(f"{each}_" for each in LATER_BACKENDS)):
                addresses.update(range(int(place, 16), int(place, 16) + int(size, 0), 4))
    return addresses


def faults(path: Path) -> list[str]:
    """Each instruction in a library that an ARM1176 could reach and could not run.

    Everything but the later backends is disassembled and given back to the assembler, so no list
    of newer instructions has to be complete. Nothing may branch into those backends either.
    """
    later = _later_code(path)
    listing = subprocess.check_output([f"{_TOOLS}-objdump", "-d", path], text=True)
    found, to_assemble = {}, {}
    for place, encoding, rest in _LINE.findall(listing):
        address, text = int(place, 16), " ".join(re.split(r"\t[@;]", rest)[0].split())
        target = _BRANCH_TARGET.search(text)
        if address in later or text.startswith((".word", ".short", ".byte")):
            continue
        if len(encoding.split()[0]) != 8:
            found[address] = f"Thumb code: {text}"
        elif not text or text.startswith(".") or re.search("UNDEFINED|UNPREDICTABLE", rest):
            found[address] = f"no valid instruction: {encoding.strip()}"
        elif target and int(target[1], 16) in later:
            found[address] = f"a branch into a later backend: {text}"
        else:
            # objdump spells a branch's target and a coprocessor's opcode in ways of its own.
            text = re.sub(r"(?<=, )\{(\d)\}$", r"\1", text)
            to_assemble[address] = _BRANCH_TARGET.sub(".", text)
    if not to_assemble:
        return [f"{path} has no ARM code"]
    refused = _refused(sorted(set(to_assemble.values())))
    found |= {at: f"past ARMv6K: {text}" for at, text in to_assemble.items() if text in refused}
    return [f"{address:x}: {fault}" for address, fault in sorted(found.items())]
