"""Litmus tests, and what each architecture allows them to show."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from .. import arm
from .._base import checks
from ._emulator import is_surely_qemu
from ._forms import as_csv, as_json
from ._kernels import NEEDS_TWO_CORES, Progress, Tally, choose_cores, matching, sample
from ._machine import Machine, info
from ._plan import ACCESSES

_ROUNDS_PER_SAMPLE = 5000
_MOST_SECONDS_PER_ROW = 5  # For a machine so busy that the two threads rarely run together.

# A pair of accesses in program order: R is a load and W a store.
_ALL = frozenset({"RR", "RW", "WR", "WW"})
_AFTER_LOADS = frozenset({"RR", "RW"})
_NONE: frozenset[str] = frozenset()

# In the order of enum test: the pairs that must stay in order to forbid the outcome, the outcome,
# and the partial barriers that are worth trying.
TESTS = {
    "SB": ({"WR"}, "store buffering: both loads miss the other core's store", ["dmb ishst"]),
    "MP": (
        {"WW", "RR"},
        "message passing: the flag arrives before the data",
        ["dmb ishst", "dmb ishst+ishld"],
    ),
    "LB": ({"RW"}, "load buffering: both loads see a later store", ["dmb ishld"]),
    "2+2W": ({"WW"}, "2+2W: both cores' first stores land last", ["dmb ishst"]),
}
_FULL_ORDERINGS = ["dmb ish", "dsb ish", "release/acquire", "seq_cst"]
_CONTROL = ("SB", "none")


@dataclass(frozen=True)
class LitmusResult:
    """How often a test showed the outcome that no interleaving of its threads could give."""

    test: str
    ordering: str
    outcome: str
    executes: str
    allowed: bool  # By the architecture, for the instructions really executed.
    rounds: int = 0
    seen: int = 0
    emulator_fault: str | None = None  # Why qemu shows it although hardware would not.
    skipped: str | None = None  # The reason.

    @property
    def violated(self) -> bool:
        """Whether a forbidden outcome appeared."""
        return self.seen > 0 and not self.allowed


@dataclass(frozen=True)
class LitmusReport:
    """A run of `litmus`."""

    machine: Machine
    rows: tuple[LitmusResult, ...]

    @property
    def control_reordered(self) -> bool | None:
        """Whether store buffering showed with no barrier. If not, a count of 0 means little."""
        controls = (row for row in self.rows if (row.test, row.ordering) == _CONTROL)
        return next((row.seen > 0 for row in controls if not row.skipped), None)

    def to_json(self) -> str:
        return as_json(self.machine, self.rows)

    def to_csv(self) -> str:
        return as_csv(self.machine, self.rows)


def _kept_in_order(backend: str, ordering: str) -> frozenset[str]:
    if ordering in ("dmb ish", "dsb ish", "seq_cst"):
        return _ALL
    if backend == "x86_64":  # Total store order. SFENCE and LFENCE add nothing to it.
        return _ALL - {"WR"}
    if ordering == "none":
        return _NONE
    if ordering == "release/acquire":  # AArch64 also keeps an STLR before an LDAR.
        return _ALL if backend.startswith("armv8") else _ALL - {"WR"}
    if backend in ("armv6", "c11") or (backend, ordering) == ("armv7", "dmb ishld"):
        return _ALL  # The option runs as the full barrier.
    return (frozenset({"WW"}) if "ishst" in ordering else _NONE) | (
        _AFTER_LOADS if "ishld" in ordering else _NONE
    )


def _is_allowed(backend: str, test: str, ordering: str) -> bool:
    if (backend, test, ordering) == ("c11", "2+2W", "release/acquire"):
        return True  # C11 orders two release stores only for a thread that acquires the second.
    return not TESTS[test][0] <= _kept_in_order(backend, ordering)


def _executes(backend: str, ordering: str) -> str:
    access = ACCESSES[backend]
    if ordering == "none":
        return "plain accesses"
    if ordering in ("release/acquire", "seq_cst"):
        store = access["store_seq_cst" if ordering == "seq_cst" else "store_release"]
        return f"{store} / {access['load_acquire']}"
    barrier, options = ordering.split()
    return " / ".join(
        dict.fromkeys(arm.instruction(barrier, option) for option in options.split("+"))
    )


def _emulator_fault(machine: Machine, test: str, ordering: str) -> str | None:
    if not is_surely_qemu(machine.emulator):
        return None
    if machine.backend == "armv6" and ordering.startswith(("dmb", "dsb")):
        return "qemu ignores CP15 barriers"
    if machine.backend.startswith("armv8") and (test, ordering) == ("SB", "release/acquire"):
        return "qemu lets an LDAR pass an earlier STLR"
    return None


def orderings(test: str) -> list[str]:
    return ["none", *TESTS[test][2], *_FULL_ORDERINGS]


def one_sample(
    test: str, ordering: str, cores: Sequence[int], rounds: int = _ROUNDS_PER_SAMPLE
) -> Tally:
    kernel = "litmus_" + ordering.translate(str.maketrans(" +/", "___"))
    return sample(kernel, list(TESTS).index(test), min(_ROUNDS_PER_SAMPLE, rounds), cores[:2])[0]


def judge(machine: Machine, test: str, ordering: str, rounds: int, seen: int) -> LitmusResult:
    allowed = _is_allowed(machine.backend, test, ordering)
    fault = _emulator_fault(machine, test, ordering) if seen and not allowed else None
    executes = _executes(machine.backend, ordering)
    return LitmusResult(test, ordering, TESTS[test][1], executes, allowed, rounds, seen, fault)


def _run(
    machine: Machine, test: str, ordering: str, rounds: int, cores: Sequence[int]
) -> LitmusResult:
    if len(cores) < 2:
        return replace(judge(machine, test, ordering, 0, 0), skipped=NEEDS_TWO_CORES)
    done = seen = 0
    deadline = time.monotonic() + _MOST_SECONDS_PER_ROW * max(1, rounds / 200_000)
    while done < rounds and time.monotonic() < deadline:
        tally = one_sample(test, ordering, cores, rounds - done)
        done, seen = done + tally.operations, seen + tally.events
    return judge(machine, test, ordering, done, seen)


def litmus(
    filters: str | Iterable[str] = (),
    *,
    rounds: int = 200_000,
    cores: Sequence[int] | None = None,
    progress: Progress | None = None,
    emulated: bool | None = None,
) -> LitmusReport:
    """Run SB, MP, LB and 2+2W on two cores, with no barrier and with each relevant one.

    A row runs if its test and ordering hold every word of some filter, as "SB none" does.
    `emulated` is as for `info`, and decides whether qemu can be blamed for its known faults.
    """
    rounds = checks.in_range("rounds", rounds, 1, 2**40)
    machine = info(emulated=emulated)
    chosen = choose_cores(machine.cores, cores)
    every = [(test, ordering) for test in TESTS for ordering in orderings(test)]
    plan = matching(every, " ".join, filters)
    rows = []
    for test, ordering in plan:
        rows.append(_run(machine, test, ordering, rounds, chosen))
        if progress:
            progress(len(rows), len(plan))
    return LitmusReport(machine, tuple(rows))
