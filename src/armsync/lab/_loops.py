"""The assembly around a user's instructions: the loops of csrc/lab/costs.c, for each ISA.

Each loop is a function of (word, stored, count), as `lab_loop` in csrc/lab/lab.h describes. It
keeps its own state in registers that the C ABI preserves, and leaves the others to the user.
"""

import platform
from dataclasses import dataclass

from .._native import lib

SEQUENCE_FILE = "sequence.s"
_LINE, _LINES = 128, 128  # LINE and LAB_LINES, which costs.c holds to these.


@dataclass(frozen=True)
class _Isa:
    prelude: str
    enter: str
    store: str  # A zero, to `stored`.
    next_line: str  # Moves `stored` on by one line more than it did the last time.
    repeat: str
    leave: str


_X86_64 = _Isa(
    prelude="",
    enter="""
        push %rbx; push %r12; push %r13; push %r14; push %r15
        mov %edx, %ebx; mov %rsi, %r12; xor %r13d, %r13d; xor %r14d, %r14d
        xor %eax, %eax; xor %ecx, %ecx; xor %edx, %edx
    """,
    store="movl $0, (%rsi)",
    next_line=f"""
        add ${_LINE}, %r13d; add %r13d, %r14d; and ${_LINE * (_LINES - 1)}, %r14d
        lea (%r12, %r14), %rsi
    """,
    repeat="sub $1, %ebx; jnz {top}",
    leave="pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; ret",
)
_AARCH64 = _Isa(
    prelude=".arch armv8.5-a+lse+rcpc",
    enter="""
        stp x19, x20, [sp, #-32]!; stp x21, x22, [sp, #16]
        mov w19, w2; mov x20, x1; mov x21, #0; mov x22, #0
    """
    + "; ".join(f"mov x{number}, #0" for number in range(2, 8)),
    store="str wzr, [x1]",
    next_line=f"""
        add x21, x21, #{_LINE}; add x22, x22, x21; and x22, x22, #{_LINE * (_LINES - 1)}
        add x1, x20, x22
    """,
    repeat="subs w19, w19, #1; b.ne {top}",
    leave="ldp x21, x22, [sp, #16]; ldp x19, x20, [sp], #32; ret",
)
_ARM = _Isa(
    # A hard-float system's loader refuses a library that does not say that it is one too.
    prelude="""
        #ifdef __ARM_PCS_VFP
        .eabi_attribute Tag_ABI_VFP_args, 1
        #endif
        .syntax unified; .arch armv8-a; .arm
    """,
    enter="""
        push {r4-r12, lr}
        mov r8, r2; mov r9, r1; mov r10, #0; mov r11, #0; mov r12, #0
    """
    + "; ".join(f"mov r{number}, #0" for number in range(2, 8)),
    store="str r12, [r1]",
    next_line=f"""
        add r10, r10, #{_LINE}; add r11, r11, r10; and r11, r11, #{_LINE * (_LINES - 1)}
        add r1, r9, r11
    """,
    repeat="subs r8, r8, #1; bne {top}",
    leave="pop {r4-r12, pc}",
)


def _isa() -> _Isa:
    if lib.lab_arm32_version():  # platform.machine() names the kernel's, which may be 64-bit.
        return _ARM
    if isa := {"x86_64": _X86_64, "aarch64": _AARCH64}.get(platform.machine()):
        return isa
    raise ValueError(f"instructions can be timed on ARM and x86-64, not on {platform.machine()}")


def loop_name(variant: int, is_empty: bool) -> str:
    return f"{'empty' if is_empty else 'sequence'}_{variant}"


def source() -> str:
    """A .S file. It includes SEQUENCE_FILE in a way that the C preprocessor does not see."""
    isa = _isa()
    lines = [isa.prelude, '.section .note.GNU-stack, "", %progbits', ".text"]
    for is_empty in (True, False):
        sequence = "" if is_empty else f'.include "{SEQUENCE_FILE}"'
        bodies = [[sequence] * 4, [isa.store, sequence] * 4, [isa.store, sequence, isa.next_line]]
        for variant, body in enumerate(bodies):  # As in enum context.
            name = loop_name(variant, is_empty)
            lines += [f".globl {name}", f".type {name}, %function", f"{name}:", isa.enter]
            lines += [".p2align 6", f".L{name}:", *body, isa.repeat.format(top=f".L{name}")]
            lines.append(isa.leave)
    return "\n".join(lines) + "\n"
