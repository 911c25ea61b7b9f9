"""Running the litmus tests, and reporting what they showed."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from .. import arm
from .._base import checks
from ._conditions import Conditions, Watch
from ._emulator import is_surely_qemu
from ._forms import as_csv, as_json
from ._kernels import Progress, Tally, choose_cores, matching, sample
from ._litmus_tests import DEPENDENCIES, ROWS, TESTS, kernel_of
from ._litmus_verdicts import MODELS, is_allowed
from ._machine import Machine, info
from ._plan import ACCESSES

_ROUNDS_PER_SAMPLE = 5000
_MOST_SECONDS_PER_ROW = 5  # For a machine so busy that the threads rarely run together.
_NUMBERS = ("one", "two", "three", "four")
_CONTROL = ("SB", "none")

NEVER_TOGETHER = "its threads could not get their cores at the same time"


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
    model: str | None = None  # The file of herd7 that `allowed` was checked against.

    @property
    def violated(self) -> bool:
        """Whether a forbidden outcome appeared."""
        return self.seen > 0 and not self.allowed


@dataclass(frozen=True)
class LitmusReport:
    """A run of `litmus`."""

    machine: Machine
    rows: tuple[LitmusResult, ...]
    conditions: Conditions | None = None

    @property
    def control_reordered(self) -> bool | None:
        """Whether store buffering showed with no barrier. If not, a count of 0 means little."""
        controls = (row for row in self.rows if (row.test, row.ordering) == _CONTROL)
        return next((row.seen > 0 for row in controls if not row.skipped), None)

    def to_json(self) -> str:
        return as_json(self.machine, self.rows, self.conditions)

    def to_csv(self) -> str:
        return as_csv(self.machine, self.rows, self.conditions)


def _executes(backend: str, test: str, ordering: str) -> str:
    access = ACCESSES[backend]
    if ordering == "none":
        return "plain accesses"
    if ordering in ("release/acquire", "seq_cst"):
        store = access["store_seq_cst" if ordering == "seq_cst" else "store_release"]
        return f"{store} / {access['load_acquire']}"
    if ordering in DEPENDENCIES:
        dependency = "address dependency" if ordering == "addr" else "branch"
        if ordering == "ctrl+isb":
            dependency += f"; {arm.instruction('isb')}"
        after_store = [arm.instruction("dmb", "ish")] if "WW" in TESTS[test].pairs else []
        return " / ".join([*after_store, dependency])
    barrier, options = ordering.split()
    return " / ".join(
        dict.fromkeys(arm.instruction(barrier, option) for option in options.split("+"))
    )


def _emulator_fault(machine: Machine, test: str, ordering: str) -> str | None:
    if not is_surely_qemu(machine.emulator):
        return None
    after_store = ordering in DEPENDENCIES and "WW" in TESTS[test].pairs
    has_barrier = after_store or ordering.startswith(("dmb", "dsb")) or ordering == "ctrl+isb"
    if machine.backend == "armv6" and has_barrier:
        return "qemu ignores CP15 barriers"
    loads_after_a_release = ordering == "release/acquire" and "WR" in TESTS[test].pairs
    if machine.backend.startswith("armv8") and loads_after_a_release:
        return "qemu lets an LDAR pass an earlier STLR"
    return None


def one_sample(
    test: str, ordering: str, cores: Sequence[int], rounds: int = _ROUNDS_PER_SAMPLE
) -> Tally:
    variant, its_cores = TESTS[test].variant, cores[: len(TESTS[test].threads)]
    return sample(kernel_of(ordering), variant, min(_ROUNDS_PER_SAMPLE, rounds), its_cores)[0]


def judge(machine: Machine, test: str, ordering: str, rounds: int, seen: int) -> LitmusResult:
    allowed = is_allowed(machine.backend, test, ordering)
    return LitmusResult(
        test,
        ordering,
        TESTS[test].outcome,
        _executes(machine.backend, test, ordering),
        allowed,
        rounds,
        seen,
        emulator_fault=_emulator_fault(machine, test, ordering) if seen and not allowed else None,
        model=MODELS[machine.backend],
    )


def _obstacle(backend: str, test: str, ordering: str, cores: int) -> str | None:
    needed = len(TESTS[test].threads)
    if cores < needed:
        wanted, given = _NUMBERS[needed - 1], _NUMBERS[cores - 1]
        return f"needs {wanted} cores, and this process may use only {given}"
    if backend == "c11" and ordering in DEPENDENCIES:
        return "a dependency needs assembly, and the c11 backend has none"
    return None


def _run(
    machine: Machine, test: str, ordering: str, rounds: int, cores: Sequence[int]
) -> LitmusResult:
    if obstacle := _obstacle(machine.backend, test, ordering, len(cores)):
        return replace(judge(machine, test, ordering, 0, 0), skipped=obstacle)
    done = seen = 0
    deadline = time.monotonic() + _MOST_SECONDS_PER_ROW * max(1, rounds / 200_000)
    while done < rounds and time.monotonic() < deadline:
        tally = one_sample(test, ordering, cores, rounds - done)
        done, seen = done + tally.operations, seen + tally.events
    result = judge(machine, test, ordering, done, seen)
    return result if done else replace(result, skipped=NEVER_TOGETHER)


def litmus(
    filters: str | Iterable[str] = (),
    *,
    rounds: int = 200_000,
    cores: Sequence[int] | None = None,
    progress: Progress | None = None,
    emulated: bool | None = None,
) -> LitmusReport:
    """Run each litmus test with no barrier, and with each relevant barrier or dependency.

    A row runs if its test and ordering hold every word of some filter, as "SB none" does. A test
    takes the first two, three or four of `cores`, and is skipped if there are too few.
    `emulated` is as for `info`, and decides whether qemu can be blamed for its known faults.
    """
    rounds = checks.in_range("rounds", rounds, 1, 2**40)
    machine = info(emulated=emulated)
    chosen = choose_cores(machine.cores, cores)
    plan = matching(ROWS, " ".join, filters)
    rows, watch = [], Watch(chosen)
    for test, ordering in plan:
        rows.append(_run(machine, test, ordering, rounds, chosen))
        if progress:
            progress(len(rows), len(plan))
    return LitmusReport(machine, tuple(rows), watch.stop())
