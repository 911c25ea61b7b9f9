"""The exact rules for what the model cannot run: atomics, bare instructions and the spin routines.

They also hold the locks to the article's placing of barriers. conformance.py checks the rest.
"""

import functools
import re
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field

from flow import LOAD_EXCLUSIVE, LSE, MEMORY, STORE_EXCLUSIVE, Step, Walk
from library import Library
from spelling import BARRIERS, ORDERS, UPDATES, WIDTHS, Events, Spelling, spelt
from tables import Entry, entries

WAITS = ["wfe", "wfi", "yield", "spin"]
_HINTS = ("wfe", "wfi", "sev", "sevl", "yield", "clrex", "dc", "ic")
_FULL_DMB = ("dmb ish", "dmb sy", "dmb cp15")

Table = dict[str, Entry]


@dataclass
class Check:
    name: str
    entry: int
    advance: Callable[[Hashable, Step], Hashable]
    start: Hashable
    judge: Callable[[set], bool]
    arguments: dict[int, int] = field(default_factory=dict)

    def walk(self, library: Library) -> Walk:
        return Walk(library, self.entry, self.advance, self.start, self.arguments)

    def passes(self, library: Library) -> bool:
        return self.judge(self.walk(library).ends)


def _stores(step: Step) -> bool:
    """Whether it may write shared memory: atomically anywhere, or plainly to the word itself."""
    if STORE_EXCLUSIVE.match(step.mnemonic):
        return not step.failed
    return bool(LSE.match(step.mnemonic)) or (step.on_word and step.mnemonic.startswith("st"))


def _fenced_since_store(state: Hashable, step: Step) -> Hashable:
    if _stores(step):
        return "stored"
    return "fenced" if step.instruction.text in _FULL_DMB else state


def fences_its_store(
    name: str, entry: int, arguments: dict[int, int], only_if: int | None = None
) -> Check:
    """Every store is followed by a DMB, on the paths that may return `only_if`."""

    def judge(ends: set) -> bool:
        states = {state for state, result in ends if only_if is None or result in (only_if, None)}
        return "fenced" in states and "stored" not in states

    return Check(
        f"{name}: DMB after the store", entry, _fenced_since_store, "idle", judge, arguments
    )


def gives(name: str, entry: int, arguments: dict[int, int] | None = None) -> Check:
    """No store comes before a DMB."""

    def advance(state: Hashable, step: Step) -> Hashable:
        if _stores(step):
            return {"open": "too early", "fenced": "given"}.get(str(state), state)
        return "fenced" if state == "open" and step.instruction.text in _FULL_DMB else state

    def judge(ends: set) -> bool:
        states = {state for state, _ in ends}
        return "given" in states and "too early" not in states

    return Check(f"{name}: DMB before giving", entry, advance, "open", judge, arguments or {})


def gives_and_fences(name: str, entry: int) -> Check:
    """No store comes before a DMB, and another DMB follows before the look for sleepers."""

    def advance(state: Hashable, step: Step) -> Hashable:
        if _stores(step):
            return {"open": "too early", "fenced": "given"}.get(str(state), state)
        after_a_dmb = {"open": "fenced", "given": "told"}.get(str(state), state)
        return after_a_dmb if step.instruction.text in _FULL_DMB else state

    def judge(ends: set) -> bool:
        states = {state for state, _ in ends}
        return "told" in states and "too early" not in states

    return Check(f"{name}: DMB before giving and after", entry, advance, "open", judge)


def _event(step: Step) -> str | None:
    mnemonic = step.mnemonic
    exclusive = LOAD_EXCLUSIVE.match(mnemonic) or STORE_EXCLUSIVE.match(mnemonic)
    accesses = exclusive or LSE.match(mnemonic) or (step.on_word and MEMORY.match(mnemonic))
    if accesses or mnemonic in BARRIERS:
        return spelt(step.instruction, mnemonic)
    return mnemonic if mnemonic in _HINTS else None


def executes(
    name: str, entry: int, *expected: Events, arguments: dict[int, int] | None = None
) -> Check:
    """Exactly these accesses, barriers and hints, on the paths where no store-exclusive fails."""

    def advance(events: Hashable, step: Step) -> Hashable:
        assert isinstance(events, tuple)
        event = _event(step)
        if event and (step.failed or any(at == step.instruction.address for at, _ in events)):
            return None  # Loops are followed once.
        return (*events, (step.instruction.address, event)) if event else events

    def judge(ends: set) -> bool:
        return {tuple(event for _, event in events) for events, _ in ends} == set(expected)

    return Check(
        f"{name}: {' or '.join('; '.join(e) or 'nothing' for e in expected)}",
        entry,
        advance,
        (),
        judge,
        arguments or {},
    )


def waits_by(name: str, entry: int, hint: str | None, arguments: dict[int, int]) -> Check:
    def advance(hints: Hashable, step: Step) -> Hashable:
        assert isinstance(hints, frozenset)
        return hints | {step.mnemonic} if step.mnemonic in _HINTS else hints

    def judge(ends: set) -> bool:
        return set().union(*(hints for hints, _ in ends)) == ({hint} if hint else set())

    return Check(
        f"{name}: waits by {hint or 'looping'}", entry, advance, frozenset(), judge, arguments
    )


def _lock_checks(table: Table, spell: Spelling) -> Iterator[Check]:
    def entry(name: str) -> int:
        return table[name].function

    yield gives("Mutex.release", entry("mutex.unlock"))
    yield gives("Semaphore.release", entry("semaphore.up"))
    yield fences_its_store("Semaphore.release", entry("semaphore.up"), {}, only_if=0)
    yield gives_and_fences("recovering release", entry("permits.up"))

    dmb, load, (exclusive_load, exclusive_store) = (
        spell.barrier("dmb"),
        "ldr",
        spell.pair("RELAXED", 32),
    )
    for number, wait in enumerate(WAITS):
        for taker, name in (("spin.lock", "SpinMutex"), ("spin.down", "SpinSemaphore")):
            yield fences_its_store(f"{name}.acquire {wait}", entry(taker), {1: number})
            yield waits_by(
                f"{name}.acquire {wait}",
                entry(taker),
                wait if wait in ("wfe", "wfi") else None,
                {1: number},
            )
        signal = (spell.barrier("dsb"), "sev") if wait == "wfe" else ()
        yield gives(f"SpinMutex.release {wait}", entry("spin.unlock"), {1: number})
        yield executes(
            f"SpinMutex.release {wait}",
            entry("spin.unlock"),
            (load,),
            (load, dmb, "str", *signal),
            arguments={1: number},
        )
        yield gives(f"SpinSemaphore.release {wait}", entry("spin.up"), {2: number})
        added = (dmb, exclusive_load, exclusive_store, dmb)
        yield executes(
            f"SpinSemaphore.release {wait}",
            entry("spin.up"),
            added[:2],
            added,
            added + signal,
            arguments={2: number},
        )


@functools.cache
def atomic_operation(name: str) -> tuple[str, str, int] | None:
    """The operation, order and width that an entry of the table of atomics stands for."""
    if found := re.fullmatch(r"atomic\.fence\[(\d)]", name):
        return "fence", ORDERS[int(found[1])], 0
    if found := re.fullmatch(r"atomic\.widths\[(\d)]\.(\w+)(?:\[(\d+)])?\[(\d)]", name):
        operation = UPDATES[int(found[3])] if found[3] else found[2]
        return operation, ORDERS[int(found[4])], WIDTHS[int(found[1])]
    return None


def _atomic_checks(table: Table, spell: Spelling) -> Iterator[Check]:
    for name, entry in table.items():
        if meaning := atomic_operation(name):
            yield executes(str(meaning), entry.function, *spell.sequences(*meaning))


def _instruction_checks(table: Table, spell: Spelling) -> Iterator[Check]:
    def entry(name: str) -> int:
        return table[f"instructions.{name}"].function

    for row in (row for name, row in table.items() if name.startswith("instructions.table")):
        name, option = row.labels["name"], row.labels["option"]
        hint = "sev" if name == "sevl" and not spell.is_v8 else name
        expected = spell.barrier(name, option) if name in BARRIERS else hint
        yield executes(f"arm.{name} {option}", row.function, (expected,))

    system = spell.barrier("dmb", "sy")
    for bits in (8, 16, 32):
        for name, access in (("device_read", "ldr"), ("device_write", "str")):
            expected_access = (system, spell.sized(access, bits), system)
            yield executes(
                f"mmio {access} {bits}",
                entry(name),
                expected_access,
                arguments={1: bits},
            )
    for bits in (8, 16, 32, 64):
        pair = spell.pair("RELAXED", bits)
        yield executes(
            f"exclusive_update {bits}",
            entry("exclusive"),
            pair,
            pair[:1],
            arguments={1: bits},
        )
    if spell.is_a64:
        steps = [
            (*["dc"] * data, "dsb ish", *["ic"] * code, "dsb ish", "isb")
            for data in (0, 1)
            for code in (0, 1)
        ]
        yield executes("sync_instruction_cache", entry("sync_code"), *steps)
    else:
        yield executes("sync_instruction_cache", entry("sync_code"), ())
        for bits, swap in ((8, "swpb"), (32, "swp")):
            yield executes(f"arm.{swap}", entry("swap"), (swap,), arguments={1: bits})
    yield executes("cache type", entry("cache_type"), ())


def checks(library: Library, backend: str) -> list[Check]:
    table, spell = entries(library, backend), Spelling(backend)
    return [
        check
        for group in (_lock_checks, _atomic_checks, _instruction_checks)
        for check in group(table, spell)
    ]
