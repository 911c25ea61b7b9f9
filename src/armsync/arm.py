"""Single instructions, through cffi. None of them raises SIGILL on any CPU.

A barrier option that the backend lacks runs as the next stronger barrier, and a hint that it lacks,
or that the kernel forbids, as a harmless one; `instruction` says which. A call costs far more than
the instruction, so time them with `armsync.lab`. For ordering in a program, prefer `armsync.fence`
and the atomics.
"""

from __future__ import annotations

import itertools
from typing import Any

from . import _native
from ._base import checks as _checks
from ._base.annotations import Buffer
from ._base.errors import UnsupportedError
from ._native import ffi as _ffi
from ._native import lib as _lib

__all__ = [
    "clrex",
    "dmb",
    "dsb",
    "exclusive_update",
    "instruction",
    "isb",
    "sev",
    "sevl",
    "swp",
    "swpb",
    "sync_instruction_cache",
    "wfe",
    "wfi",
    "yield_",
]


def _describe(row: int, field: int) -> str:
    return str(_ffi.string(_lib.arm_describe(row, field)).decode())


_ROWS = {
    (_describe(row, 0), _describe(row, 1)): row
    for row in itertools.takewhile(lambda row: _lib.arm_describe(row, 0), itertools.count())
}


def _row(name: str, option: str) -> int:
    if not isinstance(option, str):
        raise TypeError(f"option must be a str, not {type(option).__name__}")
    row = _ROWS.get((name, option.lower()))
    if row is not None:
        return row
    options = [known for other, known in _ROWS if other == name]
    if not options:
        names = ", ".join(dict.fromkeys(other for other, _ in _ROWS))
        raise ValueError(f"unknown instruction {name!r}; there are {names}")
    allowed = "no option" if options == [""] else f"one of {', '.join(options)}"
    raise ValueError(f"{name} takes {allowed}, not {option!r}")


def instruction(name: str, option: str | None = None) -> str:
    """What this backend executes for, say, ("dmb", "ishld") or ("wfe"), as assembly text."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a str, not {type(name).__name__}")
    name = name.lower().removesuffix("_")
    if option is None:
        option = "sy" if name in ("dmb", "dsb") else ""
    return _describe(_row(name, option), 2)


def dmb(option: str = "sy") -> None:
    """Data Memory Barrier: accesses before it are observed before those after it.

    The option is a domain (sy, osh, ish, nsh), with st for stores only or ld for after loads.
    """
    _lib.arm_run(_row("dmb", option))


def dsb(option: str = "sy") -> None:
    """Data Synchronization Barrier: nothing runs until earlier accesses are complete."""
    _lib.arm_run(_row("dsb", option))


def isb() -> None:
    """Instruction Synchronization Barrier: later instructions are fetched afresh."""
    _lib.arm_run(_ROWS["isb", ""])


def wfe() -> None:
    """Wait For Event: the core may idle until an SEV or an interrupt. The GIL is released."""
    _lib.arm_run(_ROWS["wfe", ""])


def wfi() -> None:
    """Wait For Interrupt: the core may idle until one comes. The GIL is released.

    A 64-bit kernel skips it, and would kill a 32-bit process for it, so there this is a NOP.
    """
    _lib.arm_run(_ROWS["wfi", ""])


def sev() -> None:
    """Send Event to every core. Put a dsb() between a store and this."""
    _lib.arm_run(_ROWS["sev", ""])


def sevl() -> None:
    """Send Event to this core, so that its next WFE returns at once."""
    _lib.arm_run(_ROWS["sevl", ""])


def yield_() -> None:
    """Tell the core that this is a busy wait. The scheduler is not involved."""
    _lib.arm_run(_ROWS["yield", ""])


def clrex() -> None:
    """Clear this core's exclusive monitor."""
    _lib.arm_run(_ROWS["clrex", ""])


def _export(buf: Buffer, offset: int, bits: int) -> Any:
    """The buffer as C memory, which stays put for as long as the result is held."""
    with memoryview(buf):  # Nobody can resize it between the check and the export.
        _native.check_word(buf, offset, bits // 8)
        return _ffi.from_buffer(buf)


def exclusive_update(
    buf: Buffer, offset: int, expected: int, desired: int, *, bits: int = 32
) -> tuple[int, bool]:
    """One load-exclusive and, if it sees `expected`, one store-exclusive. Return (seen, stored).

    Values are unsigned. There is no barrier and no retry, so it may fail with the value unchanged.
    """
    bits, offset = _checks.width(bits), _checks.integer("offset", offset)
    seen = _ffi.new("uint64_t *", _checks.fitting("expected", expected, bits))
    desired = _checks.fitting("desired", desired, bits)
    with _export(buf, offset, bits) as memory:
        stored = _lib.arm_exclusive(memory + offset, bits, seen, desired)
    return seen[0], stored


def _swap(buf: Buffer, offset: int, value: int, bits: int) -> int:
    offset, value = _checks.integer("offset", offset), _checks.fitting("value", value, bits)
    with _export(buf, offset, bits) as memory:
        if obstacle := _lib.arm_swap_obstacle():
            raise UnsupportedError(f"{_ffi.string(obstacle).decode()}; use AtomicInt.exchange")
        return int(_lib.arm_swap(memory + offset, bits, value))


def swp(buf: Buffer, offset: int, value: int) -> int:
    """The legacy swap of an unsigned 32-bit word, with no barrier. Return the old value.

    ARMv6 runs it, and later CPUs if the kernel emulates it. Otherwise raise UnsupportedError.
    """
    return _swap(buf, offset, value, 32)


def swpb(buf: Buffer, offset: int, value: int) -> int:
    """The legacy swap of a byte, with no barrier. Return the old value."""
    return _swap(buf, offset, value, 8)


def sync_instruction_cache(buf: Buffer) -> None:
    """Make machine code written into `buf` safe for this thread to run."""
    with _ffi.from_buffer(buf) as memory:
        if len(memory):
            _lib.arm_sync_code(memory, len(memory))
