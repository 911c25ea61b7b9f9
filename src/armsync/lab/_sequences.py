"""A user's own instructions: assembling them, and running them where they can do no harm."""

import contextlib
import errno
import functools
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from . import _loops
from ._kernels import Tally, sample
from ._worker import Died, Hung, Worker, process_group, worker

_PATIENCE = 5.0  # Seconds, for a sample that is meant to take a few milliseconds.
_COMPILER_PATIENCE = 120.0
_LIBRARY = "loops.so"
_HINTS = {
    "already defined": "The sequence is repeated, so use numbered labels, as in `1:` and `1b`.",
    "Illegal instruction": "This CPU lacks an instruction, or keeps it for the kernel.",
    "Segmentation fault": "Use only the registers and the memory that docs/lab.md lists.",
}


def name_of(text: str) -> str:
    return "; ".join(" ".join(line.split()) for line in text.splitlines() if line.strip())


def checked(asm: str | Iterable[str]) -> dict[str, str]:
    """The different sequences, by name."""
    texts = list(asm) if isinstance(asm, Iterable) and not isinstance(asm, str | bytes) else [asm]
    sequences = {}
    for text in texts:
        if not isinstance(text, str):
            raise TypeError(f"asm must be a string or several, not {type(text).__name__}")
        if not text.strip():
            raise ValueError("a sequence of instructions cannot be empty")
        sequences[name_of(text)] = text
    return sequences


def _refusal(text: str, predicate: str) -> ValueError:
    hints = (hint for sign, hint in _HINTS.items() if sign in predicate)
    return ValueError(". ".join([f"the sequence {name_of(text)!r} {predicate}", *hints]))


def _compiler() -> list[str]:
    try:
        name, *flags = shlex.split(os.environ.get("CC", "")) or ["cc"]
    except ValueError as error:
        raise ValueError(f"CC is not a command: {error}") from None
    if not (path := shutil.which(name)):
        raise FileNotFoundError(
            errno.ENOENT, f"there is no compiler {name!r} to assemble with: install gcc, or set CC"
        )
    return [os.path.abspath(path), *flags]


def _first_complaint(output: str) -> str:
    """Each copy of the sequence gets the same ones."""
    if found := re.search(r"(?:error: |(?=undefined ))(.*)", output, re.IGNORECASE):
        return found[1].strip()
    return " ".join(output.split()) or "the compiler failed, and did not say why"


def _assemble(text: str, folder: Path) -> str | None:
    """What went wrong, if anything."""
    (folder / _loops.SEQUENCE_FILE).write_text(f"{text}\n", "utf-8", "backslashreplace")
    (folder / "loops.S").write_text(_loops.source(), "utf-8")
    command = [*_compiler(), "-shared", "-nostdlib", "-Wl,-z,defs", "loops.S", "-o", _LIBRARY]
    with process_group(
        command,
        cwd=folder,
        env=os.environ | {"LC_ALL": "C", "TMPDIR": str(folder)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as compiler:
        try:
            output = compiler.communicate(timeout=_COMPILER_PATIENCE)[0].decode(errors="replace")
        except subprocess.TimeoutExpired:
            return f"the compiler did not end within {_COMPILER_PATIENCE:.0f} s"
    return _first_complaint(output) if compiler.returncode else None


def _build(text: str, folder: Path) -> None:
    if complaint := _assemble(text, folder):
        if ours := _assemble("", folder):
            name = _compiler()[0]
            raise ValueError(
                f"{name} cannot build for this Python, so set CC to one that can: {ours}"
            )
        raise _refusal(text, f"does not assemble: {complaint}")


@functools.cache
def _address(library: str, name: str) -> int:
    import ctypes  # Only a worker needs it.

    return ctypes.cast(ctypes.CDLL(library)[name], ctypes.c_void_p).value or 0


def _load(library: str) -> str | None:
    """In the worker. What went wrong, if anything."""
    try:
        _address(library, _loops.loop_name(0, is_empty=True))
    except OSError as error:
        return f"{error}. CC must build for this Python, and TMPDIR must allow programs to run"
    return None


def _sample(
    library: str, name: str, variant: int, rounds: int, cores: list[int], counter: int | None
) -> list[Tally]:
    """In the worker."""
    return sample("sequence", variant, rounds, cores, counter, _address(library, name))


class Runner:
    """One sequence, in a process of its own."""

    def __init__(self, text: str, library: Path, process: Worker) -> None:
        self._text, self._library, self._worker = text, str(library), process
        if fault := process.call(_load, self._library, patience=_COMPILER_PATIENCE):
            raise _refusal(text, f"cannot be loaded: {fault}")

    def sample(
        self, is_empty: bool, variant: int, rounds: int, cores: Sequence[int], counter: int | None
    ) -> list[Tally]:
        request = (
            self._library,
            _loops.loop_name(variant, is_empty),
            variant,
            rounds,
            cores,
            counter,
        )
        try:
            return [Tally(*row) for row in self._worker.call(_sample, *request, patience=_PATIENCE)]
        except (Died, Hung) as error:
            raise _refusal(self._text, str(error)) from None


@contextlib.contextmanager
def running(text: str) -> Iterator[Runner]:
    with tempfile.TemporaryDirectory(prefix="armsync-") as folder:
        _build(text, Path(folder))
        with worker(__name__) as process:
            yield Runner(text, Path(folder, _LIBRARY), process)
