"""Building the scenarios and the real core into a program, for Relacy or for ThreadSanitizer."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ALGORITHMS = [
    "atomic",
    "condition",
    "event",
    "mpmc",
    "mutex",
    "recursive",
    "rwlock",
    "semaphore",
    "spin",
    "spsc",
    "stack",
]
SOURCES = [f"csrc/core/{name}.c" for name in ALGORITHMS] + [
    f"verify/scenarios/{name}.c" for name in ("harness", "locks", "observed", "signals", "queues")
]
FLAGS = [
    "-g",
    "-O1",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-D_GNU_SOURCE",
    "-Icsrc",
    "-Iverify/scenarios",
]


def compile_c(*arguments: object) -> None:
    subprocess.run(["gcc", *map(str, arguments)], cwd=ROOT, check=True)


def build_model(folder: Path) -> Path:
    driver, program = folder / "driver.o", folder / "model"
    # Relacy switches stacks with longjmp, which the fortified one refuses.
    relacy = ["-O2", "-std=c++14", "-w", "-U_FORTIFY_SOURCE"]
    compile_c("-Iverify/model", *FLAGS, *relacy, "-c", "verify/model/driver.cpp", "-o", driver)
    compile_c(
        "-Iverify/model", *FLAGS, "-Wno-unused-value", *SOURCES, driver, "-lstdc++", "-o", program
    )
    return program


def build_threads(folder: Path, *flags: str) -> Path:
    program = folder / "threads"
    backend = ["-DBACKEND=c11", "-DBACKEND_c11", "-fsanitize=thread", "-Wno-tsan", *flags]
    others = ["csrc/os/cpu.c", "csrc/os/futex.c", "verify/scenarios/threads.c"]
    compile_c(*FLAGS, *backend, *SOURCES, *others, "-o", program)
    return program
