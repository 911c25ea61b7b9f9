"""The rows of `bench`: which kernel each runs, and what that executes."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from .. import arm
from ._timing_row import Timing

_OPTIONS = [domain + access for domain in ("", "ish", "osh", "nsh") for access in ("", "st", "ld")]
_CONTEXTS = ("alone", "after a local store", "after a remote store")  # As in enum context.
_WAITS = ("wfe", "wfi", "yield", "spin")  # As in enum spin_wait.
_DISTANCES = (4, 16, 32, 64, 128, 256)
_MOST_PARTNERS = 7

# The memory instructions of each access kernel. verify/ holds these to the disassembly.
_A32 = {
    "load_relaxed": "ldr",
    "load_acquire": "ldr; {dmb}",
    "store_relaxed": "str",
    "store_release": "{dmb}; str",
    "store_seq_cst": "{dmb}; str; {dmb}",
    "add_relaxed": "ldrex; strex",
    "add_seq_cst": "{dmb}; ldrex; strex; {dmb}",
    "add_exclusive": "ldrex; strex",
}
_A64 = {
    "load_relaxed": "ldr",
    "load_acquire": "ldar",
    "store_relaxed": "str",
    "store_release": "stlr",
    "store_seq_cst": "stlr; dmb ish",
    "add_relaxed": "ldxr; stxr",
    "add_seq_cst": "ldaxr; stlxr",
    "add_exclusive": "ldxr; stxr",
}
ACCESSES = {
    "armv6": {name: text.format(dmb="mcr") for name, text in _A32.items()}
    | {"store_seq_cst": "mcr; str; mcr; ldrex; strex"},
    "armv7": {name: text.format(dmb="dmb ish") for name, text in _A32.items()},
    "armv8-a32": _A32
    | {
        "load_acquire": "lda",
        "store_release": "stl",
        "store_seq_cst": "stl; dmb ish",
        "add_seq_cst": "ldaex; stlex",
    },
    "armv8": _A64,
    "armv8-lse": _A64 | {"add_relaxed": "ldadd", "add_seq_cst": "ldaddal"},
    "x86_64": dict.fromkeys(_A64, "mov")
    | {
        "store_seq_cst": "xchg",
        "add_relaxed": "lock xadd",
        "add_seq_cst": "lock xadd",
        "add_exclusive": "mov; lock cmpxchg",
    },
    "c11": dict.fromkeys(_A64, "the compiler's choice"),
}


@dataclass(frozen=True)
class Row:
    group: str
    name: str
    context: str
    executes: str
    kernel: str
    variant: int
    cores: tuple[int, ...] | None  # None if there are too few.
    has_baseline: bool = False

    @property
    def label(self) -> str:
        return f"{self.group} {self.name} {self.context}"


def core_pairs(timings: Iterable[Timing]) -> tuple[list[int], dict[tuple[int, int], Timing]]:
    """The cores of the latency rows, and each row under both orders: it is half a round trip."""
    pairs = {}
    for row in timings:
        if row.group == "latency" and (found := re.fullmatch(r"core (\d+) to (\d+)", row.name)):
            one, other = map(int, found.groups())
            pairs[one, other] = pairs[other, one] = row
    return sorted({one for one, _ in pairs}), pairs


def rows(
    backend: str, cores: Sequence[int], sequences: Iterable[str] = (), every_pair: bool = False
) -> Iterator[Row]:
    one, two = (cores[0],), (cores[0], cores[1]) if len(cores) > 1 else None
    access = ACCESSES[backend]

    def in_each_context(group: str, name: str, executes: str) -> Iterator[Row]:
        kernel = "sequence" if group == "asm" else name.replace(" ", "_")
        for variant, context in enumerate(_CONTEXTS):
            where = two if "remote" in context else one
            yield Row(group, name, context, executes, kernel, variant, where, True)

    for barrier in ("dmb", "dsb"):
        for option in _OPTIONS:
            yield from in_each_context(
                "barrier", f"{barrier} {option or 'sy'}", arm.instruction(barrier, option or "sy")
            )
    yield from in_each_context("barrier", "isb", arm.instruction("isb"))
    for kernel, executes in access.items():
        yield from in_each_context("access", kernel.replace("_", " ", 1), executes)
    for sequence in sequences:
        yield from in_each_context("asm", sequence, sequence)

    yield Row(
        "contention",
        "add exclusive",
        "two cores",
        access["add_exclusive"],
        "contend_exclusive",
        0,
        two,
    )
    yield Row(
        "contention", "add relaxed", "two cores", access["add_relaxed"], "contend_add", 0, two
    )

    locks = [("Mutex", "futex", "mutex", 0), ("Semaphore", "futex", "semaphore", 0)]
    for variant, wait in enumerate(_WAITS):
        waits_by = {"yield": "sched_yield", "spin": "busy loop"}.get(wait) or arm.instruction(wait)
        if wait == "spin" and not backend.startswith("arm"):
            waits_by = arm.instruction("yield")
        locks.append((f"SpinMutex {wait}", waits_by, "spin_mutex", variant))
        locks.append((f"SpinSemaphore {wait}", waits_by, "spin_semaphore", variant))
    for name, waits_by, kernel, variant in locks:
        yield Row("lock", name, "uncontended", waits_by, f"cycle_{kernel}", variant, one)
        yield Row("lock", name, "two cores", waits_by, f"cycle_{kernel}", variant, two)
        yield Row("lock", name, "handover", waits_by, f"hand_over_{kernel}", variant, two)

    relay = f"{access['store_relaxed']}; {access['load_relaxed']}"
    pairs = itertools.combinations(cores, 2)  # Those of the first core come first.
    for pair in itertools.islice(
        pairs, None if every_pair else min(len(cores) - 1, _MOST_PARTNERS)
    ):
        yield Row("latency", f"core {pair[0]} to {pair[1]}", "one way", relay, "ping_pong", 0, pair)
    if two is None:
        yield Row("latency", "core to core", "one way", relay, "ping_pong", 0, None)
    for distance in _DISTANCES:
        yield Row(
            "sharing",
            f"{distance} bytes apart",
            "two cores",
            access["add_relaxed"],
            "contend_add",
            distance,
            two,
        )
