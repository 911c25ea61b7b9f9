"""What setup.py compiles, and how. Nothing here lists a file, so a new one is checked at once."""

import ast
import concurrent.futures
import os
import re
import subprocess
import sysconfig
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def _constants_of_setup() -> dict[str, Any]:
    """Importing it would run a build."""
    module, found = ast.parse((ROOT / "setup.py").read_text()), {"Path": Path, "re": re}
    found |= {"__file__": ROOT / "setup.py", "sysconfig": sysconfig}
    module.body = [node for node in module.body if isinstance(node, ast.Assign | ast.AnnAssign)]
    exec(compile(module, "setup.py", "exec"), found)
    return found


_SETUP = _constants_of_setup()
_PYTHONS_FLAGS = ("-O2", "-g", "-fPIC", "-fwrapv", "-fstack-protector-strong")  # Debian's.
_COMPILERS = {
    "__aarch64__": "aarch64-linux-gnu-gcc",
    "__arm__": "arm-linux-gnueabihf-gcc",
    "__x86_64__": "x86_64-linux-gnu-gcc",
}
# The command that compiles a file of the core for each backend that is written in assembly.
COMMANDS = {
    backend: [
        *(_COMPILERS[macro], *_PYTHONS_FLAGS, "-Icsrc", *_SETUP["COMPILE_FLAGS"]),
        *(*common, *flags, f"-DBACKEND={backend}", f"-DBACKEND_{backend}"),
    ]
    for macro, (common, backends) in _SETUP["BACKENDS"].items()
    for backend, flags in backends.items()
    if backend != "c11"
}


def sources(pattern: str) -> list[str]:
    return sorted(str(path.relative_to(ROOT)) for path in ROOT.glob(pattern))


def is_algorithm(file: str) -> bool:
    """The lab's kernels race on purpose, and a bare instruction has nothing to model."""
    return not file.startswith(("csrc/lab/", "csrc/core/instructions."))


SELECTOR = "csrc/core/select.c"
CORE = [file for file in sources("csrc/core/**/*.c") if file != SELECTOR]


def run(*command: object, text: str | None = None) -> str:
    arguments = [str(argument) for argument in command]
    done = subprocess.run(arguments, cwd=ROOT, input=text, capture_output=True, text=True)
    assert done.returncode == 0, f"{' '.join(arguments)}\n{done.stderr}"
    return done.stdout


def in_parallel(
    function: Callable[[_Item], _Result], items: Iterable[_Item]
) -> dict[_Item, _Result]:
    items = list(items)
    with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return dict(zip(items, pool.map(function, items), strict=True))
