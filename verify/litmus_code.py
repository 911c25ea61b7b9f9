"""What the threads of the litmus tests execute, read from the compiled kernels.

A thread is a list of steps. A step is a load, a store or a barrier, under its mnemonic, or else
`addr` or `ctrl`, for instructions that make the rest depend on the first load.
"""

import re
from pathlib import Path

from armsync.lab._litmus_tests import ROWS, TESTS, kernel_of, shape
from library import Instruction, Library
from recipe import COMMANDS, run

Steps = tuple[str, ...]

LOADS = ("ldr", "lda", "ldar", "load")
STORES = ("str", "stl", "stlr", "store", "xchg")
_FIELDS = ("W", "RR", "RW", "WR", "WW")  # Of struct ordering.
_BARRIERS = ("dmb", "dsb", "isb", "mfence", "sfence", "lfence")

# Each follows the loaded register from the first instruction to its use. They are A64, A32, x86.
_DEPENDENCIES = {
    "addr": [
        r"ldr (w\d+), .*\neor (w\d+), \1, \1\n(ldr|str) w\d+, \[x\d+, \2, uxtw\]",
        r"ldr (\w+), .*\neor (\w+), \1, \1\n(ldr|str) \w+, \[\w+, \2\]",
        r"mov \(%\w+\),(%\w+)\nand \1,%[er](\w+?)d?\nmov .*\(%\w+,%r\2,1\)",
    ],
    "ctrl": [
        r"ldr (w\d+), .*\ncbnz \1, ",
        r"ldr (\w+), .*\ncmp \1, #0\nbne ",
        r"mov \(%\w+\),(%\w+)\ntest \1,\1\njne ",
    ],
}


def _step(instruction: Instruction) -> str | None:
    name, _, operands = " ".join(instruction.text.split()).partition(" ")
    if name in _BARRIERS:
        return f"{name} {operands}".strip()
    if re.search(r"\[(sp|pc)\b|%rsp", operands):
        return None
    if name == "mov" and "(" in operands:
        return "load" if operands.startswith("(") else "store"
    return name if name in LOADS + STORES and re.search(r"[(\[]", operands) else None


def _steps(body: list[Instruction]) -> Steps:
    steps = [step for step in map(_step, body) if step]
    listing = "\n".join(" ".join(instruction.text.split()) for instruction in body)
    for dependency, patterns in _DEPENDENCIES.items():
        if any(re.search(pattern, listing) for pattern in patterns):
            steps.insert(1, dependency)
    return tuple(steps)


def compiled(backend: str, folder: Path, *flags: str) -> dict[tuple[str, str], Steps]:
    """The steps for each ordering and shape of thread that a row has."""
    compiler, *usual = COMMANDS[backend]
    path = folder / f"litmus-{backend}.so"
    # Each function keeps a body of its own, and loads no stack guard.
    plain = ["-fno-ipa-icf", "-fno-stack-protector", "-shared", "-nostdlib"]
    run(compiler, *flags, *usual, *plain, "csrc/lab/litmus.c", "-o", path)
    library = Library(path, compiler.removesuffix("gcc"))
    found = {}
    for test, ordering in ROWS:
        table = library.symbols[kernel_of(ordering) + "_ordering"]
        for thread in map(shape, TESTS[test].threads):
            address = library.pointer(table + library.word * _FIELDS.index(thread))
            found[ordering, thread] = _steps(library.body(library.functions[address]))
    return found
