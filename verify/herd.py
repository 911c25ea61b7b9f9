"""herd7, the simulator of memory models, and litmus tests in its languages.

Only Debian unstable has it, so it is unpacked under build/ with the C library that it needs.
"""

import re
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from armsync.lab._litmus_tests import Access, Test, Thread
from litmus_code import LOADS, STORES, Steps
from machine.debian import Archive


@dataclass(frozen=True)
class Language:
    """In a step's template, {x} is the variable, and {a} and {v} hold its address and value."""

    name: str
    addresses: tuple[str, str]
    values: tuple[str, str]
    steps: dict[str, str]  # A step that is missing is an error, and never passed over.
    result: Callable[[str], str] = str  # What the condition calls a value's register.


A64 = Language(
    "AArch64",
    ("X0", "X1"),
    ("W2", "W3"),
    {name: name.upper() + " {v},[{a}]" for name in ("ldr", "ldar", "str", "stlr")}
    | {name: name.upper() for name in ("dmb ish", "dmb ishst", "dmb ishld", "dsb ish", "isb")}
    | {"addr": "EOR W4,W2,W2; ADD X1,X1,W4,SXTW", "ctrl": "CBNZ W2,{label}; {label}:"},
    lambda register: register.replace("W", "X"),
)
# These models know only the system's domain, which for the cores of one kernel is the same thing.
A32 = Language(
    "ARM",
    ("R0", "R1"),
    ("R2", "R3"),
    {name: name.upper() + " {v},[{a}]" for name in ("ldr", "lda", "str", "stl")}
    | {"dmb ish": "DMB", "dmb ishst": "DMB ST", "dsb ish": "DSB", "isb": "ISB"}
    | {"dmb cp15": "DMB", "dsb cp15": "DSB", "isb cp15": "ISB"}
    | {"addr": "EOR R4,R2,R2; ADD R1,R1,R4", "ctrl": "CMP R2,#0; BNE {label}; {label}:"},
)
# herd7's model for X86_64 lets any fence keep a store before a load, which SFENCE does not. So the
# tests are written for its X86, whose ordering is the same.
X86 = Language(
    "X86",
    ("ESI", "EDI"),
    ("EAX", "EBX"),
    {"load": "MOV {v},[{x}]", "store": "MOV [{x}],{v}", "xchg": "XCHG [{x}],{v}"}
    | {name: name.upper() for name in ("mfence", "sfence", "lfence")}
    # Its model has no use for a dependency, since it keeps every load before what follows.
    | {"addr": "", "ctrl": ""},
)


def _condition(test: Test, register: Callable[[int], str]) -> str:
    wishes = [
        f"{role}:{register(index)}={value}" if kind == "R" else f"{variable}=2"
        for role, thread in enumerate(test.threads)
        for index, (kind, variable, value) in enumerate(thread)
        if kind == "R" or value == 2
    ]
    return "exists (" + " /\\ ".join(wishes) + ")\n"


def _column(language: Language, role: int, thread: Thread, steps: Steps) -> Iterator[str]:
    kinds = "".join("R" if step in LOADS else "W" for step in steps if step in LOADS + STORES)
    assert kinds == "".join(access.kind for access in thread), f"{steps} is not {thread}"
    yield f"P{role}"
    index = -1
    for step in steps:
        index += step in LOADS + STORES
        names = {"a": language.addresses[index], "v": language.values[index]}
        text = language.steps[step].format(x=thread[index].variable, label=f"L{role}", **names)
        yield from text.split("; ")


def in_assembly(language: Language, test: Test, code: list[Steps]) -> str:
    """`code` has the steps of each thread."""
    start, columns = [], []
    for role, (thread, steps) in enumerate(zip(test.threads, code, strict=True)):
        columns.append(list(_column(language, role, thread, steps)))
        for index, (kind, variable, value) in enumerate(thread):
            start.append(f"{role}:{language.addresses[index]}={variable};")
            if kind == "W":
                start.append(f"{role}:{language.result(language.values[index])}={value};")
    lines = "".join(" | ".join(line) + " ;\n" for line in zip_longest(*columns, fillvalue=""))
    condition = _condition(test, lambda index: language.result(language.values[index]))
    return f"{language.name} test\n{{ {' '.join(start)} }}\n{lines}{condition}"


def in_c(test: Test, code: list[Steps]) -> str:
    """Each step is the memory order of an access, or `fence`."""

    def statements(thread: Thread, steps: Steps) -> Iterator[str]:
        accesses: Iterator[tuple[int, Access]] = enumerate(thread)
        for step in steps:
            if step == "fence":
                yield "atomic_thread_fence(memory_order_seq_cst);"
                continue
            index, (kind, variable, value) = next(accesses)
            if kind == "R":
                yield f"int r{index} = atomic_load_explicit({variable}, memory_order_{step});"
            else:
                yield f"atomic_store_explicit({variable}, {value}, memory_order_{step});"

    text = "C test\n{}\n"
    for role, (thread, steps) in enumerate(zip(test.threads, code, strict=True)):
        parameters = ", ".join(f"atomic_int *{access.variable}" for access in thread)
        text += f"P{role}({parameters}) {{\n" + "\n".join(statements(thread, steps)) + "\n}\n"
    return text + _condition(test, "r{}".format)


class Herd:
    def __init__(self, scratch: Path) -> None:
        archive = Archive("sid", "amd64")
        models = ["--no-wildcards-match-slash", "./usr/share/herdtools7/herd/*.cat"]
        home = archive.fetch("herdtools7", ["./usr/bin/herd7", *models])
        libc = archive.fetch("libc6", ["./usr/lib/x86_64-linux-gnu/*.so.?"])
        gmp = archive.fetch("libgmp10", ["*/libgmp.so.*"])
        loader = [libc / "ld-linux-x86-64.so.2", "--library-path", f"{libc}:{gmp}"]
        self._command = [*loader, home / "herd7", "-set-libdir", home]
        self._scratch = scratch

    def allows(self, model: str, texts: list[str]) -> list[bool]:
        """Whether some execution of each test meets its condition."""
        names = {text: f"test{index}" for index, text in enumerate(dict.fromkeys(texts))}
        for text, name in names.items():
            (self._scratch / f"{name}.litmus").write_text(text.replace("test", name, 1))
        # RC11 forbids load buffering outright, which the C standard does not.
        options = ["-skipcheck", "no-thin-air"] if model == "rc11.cat" else []
        files = [f"{name}.litmus" for name in names.values()]
        command = [*self._command, "-model", model, *options, *files]
        done = subprocess.run(command, cwd=self._scratch, capture_output=True, text=True)
        found = dict(re.findall(r"^Observation (\w+) (Never|Sometimes) ", done.stdout, re.M))
        assert len(found) == len(names) and not done.stderr, done.stderr or done.stdout
        return [found[names[text]] == "Sometimes" for text in texts]
