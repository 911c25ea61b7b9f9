"""The litmus tests: what each thread does, and the orderings that each test is tried with."""

from dataclasses import dataclass
from typing import NamedTuple

DEPENDENCIES = ("addr", "ctrl", "ctrl+isb")
_FULL_ORDERINGS = ("dmb ish", "dsb ish", "release/acquire", "seq_cst")


class Access(NamedTuple):
    """In a test's outcome, each load sees its value, and a store of 2 is its variable's last."""

    kind: str  # R for a load, or W for a store.
    variable: str
    value: int


Thread = tuple[Access, ...]


def shape(thread: Thread) -> str:
    return "".join(access.kind for access in thread)


@dataclass(frozen=True)
class Test:
    outcome: str
    threads: tuple[Thread, ...]
    orderings: tuple[str, ...]

    @property
    def pairs(self) -> set[str]:
        """The shapes of the threads that have two accesses to keep in order."""
        return {shape(thread) for thread in self.threads if len(thread) == 2}

    @property
    def variant(self) -> int:
        """As csrc/lab/litmus.c reads it."""
        packed = 0
        for role, thread in enumerate(self.threads):
            for index, (kind, variable, value) in enumerate(thread):
                action = value + (kind == "W")
                packed |= (action << 2 | 1 + "xyz".index(variable)) << 8 * role + 4 * index
        return packed


def parse(outcome: str, program: str, *partial_orderings: str) -> Test:
    """`program` has a word for each access, and a bar between threads."""
    threads = tuple(
        tuple(Access(kind, variable, int(value)) for kind, variable, value in map(tuple, words))
        for words in map(str.split, program.split("|"))
    )
    return Test(outcome, threads, ("none", *partial_orderings, *_FULL_ORDERINGS))


TESTS = {
    "SB": parse(
        "store buffering: both loads miss the other core's store",
        "Wx1 Ry0 | Wy1 Rx0",
        "dmb ishst",
    ),
    "MP": parse(
        "message passing: the flag arrives before the data",
        "Wx1 Wy1 | Ry1 Rx0",
        *("dmb ishst", "dmb ishst+ishld", *DEPENDENCIES),
    ),
    "LB": parse(
        "load buffering: both loads see a later store",
        "Rx1 Wy1 | Ry1 Wx1",
        *("dmb ishld", "addr", "ctrl"),
    ),
    "2+2W": parse(
        "2+2W: both cores' first stores land last",
        "Wx2 Wy1 | Wy2 Wx1",
        "dmb ishst",
    ),
    "S": parse(
        "S: a store made after seeing the flag lands before the data",
        "Wx2 Wy1 | Ry1 Wx1",
        *("dmb ishst", "dmb ishst+ishld", "addr", "ctrl"),
    ),
    "R": parse(
        "R: a core overwrites the flag, and then misses the data",
        "Wx1 Wy1 | Wy2 Rx0",
        "dmb ishst",
    ),
    "WRC": parse(
        "write-to-read causality: a third core hears of a store before seeing it",
        "Wx1 | Rx1 Wy1 | Ry1 Rx0",
        *("dmb ishld", *DEPENDENCIES),
    ),
    "ISA2": parse(
        "ISA2: a flag that a second core relays arrives before the data",
        "Wx1 Wy1 | Ry1 Wz1 | Rz1 Rx0",
        *("dmb ishst+ishld", *DEPENDENCIES),
    ),
    "IRIW": parse(
        "independent reads of independent writes: two cores see two stores in opposite orders",
        "Wx1 | Rx1 Ry0 | Ry1 Rx0 | Wy1",
        *("dmb ishld", *DEPENDENCIES),
    ),
}

ROWS = [(name, ordering) for name, test in TESTS.items() for ordering in test.orderings]


def kernel_of(ordering: str) -> str:
    return "litmus_" + ordering.translate(str.maketrans(" +/", "___"))
