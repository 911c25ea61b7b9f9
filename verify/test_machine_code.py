"""The built extension's machine code, and that these checks notice any barrier going missing."""

import collections
import dataclasses
import re

import pytest

import armsync
import rules
from armsync.lab._plan import ACCESSES
from armv6 import LATER_BACKENDS
from builds import BUILDS, each_backend_once, every_backend, every_build
from flow import LOAD_EXCLUSIVE, LSE, MEMORY, STORE_EXCLUSIVE, registers, target_of
from library import Library
from recipe import COMMANDS, is_algorithm, run
from spelling import BARRIERS, FULL_BARRIERS, Spelling, weakenings
from tables import entries

AFTER_ARMV6K = re.compile(r"mov[wt]|bf[ci]|[us]bfx|rbit|mls|[us]div|pli|pldw|sevl|lda|stl|dbg")
ARMV8 = re.compile(r"lda|stl|sevl|d[ms]b \w*ld|[us]div|crc32|v(sel|rint|m..nm|cvt[anpm]\.)")


@every_backend
def test_every_path_has_its_barriers(built, target, backend, count):
    library = built(target)
    checks = rules.checks(library, backend)
    assert [
        (check.name, check.walk(library).ends) for check in checks if not check.passes(library)
    ] == []
    assert len(checks) > 300
    count["machine-code checks"] += len(checks)


@every_backend
def test_every_entry_that_the_model_cannot_run_has_a_rule(built, target, backend):
    """But for the lab's kernels, which measure and promise nothing."""
    library = built(target)
    table, ruled = entries(library, backend), {c.entry for c in rules.checks(library, backend)}
    frames = library.frames([entry.function for entry in table.values()])
    files = {name: frames[entry.function][-1].file for name, entry in table.items()}
    bare = [name for name, file in files.items() if not is_algorithm(file) and "/lab/" not in file]
    assert bare and [name for name in bare if table[name].function not in ruled] == []


@each_backend_once
def test_each_barrier_of_the_algorithms_is_a_full_dmb_on_every_path(target, backend, tmp_path):
    """They are always inlined, where one that some condition skipped would pass for a branch."""
    calls = {name: f"arch_{name}({'word' * ('barrier' in name)})" for name in FULL_BARRIERS}
    source = '#include "arch/arch.h"\n'
    source += "".join(f"void {name}(void *word) {{ {call}; }}\n" for name, call in calls.items())
    command, probes = COMMANDS[backend], tmp_path / "probes.so"
    run(*command, "-fno-ipa-icf", "-shared", "-nostdlib", "-xc", "-", "-o", probes, text=source)
    library = Library(probes, command[0].removesuffix("gcc"))
    for name in calls:
        dmb = (Spelling(backend).barrier("dmb"),)
        assert rules.executes(name, library.symbols[name], dmb).passes(library), name


def fails_without(library, instruction, weaker, checks):
    library.code[instruction.address] = dataclasses.replace(
        instruction, mnemonic=weaker[0], operands=weaker[1]
    )
    try:
        return not all(check.passes(library) for check in checks)
    finally:
        library.code[instruction.address] = instruction


@each_backend_once
def test_removing_or_weakening_any_barrier_is_caught(built, target, backend, count):
    library, watchers = built(target), collections.defaultdict(list)
    for check in rules.checks(library, backend):
        assert check.passes(library)
        for address in check.walk(library).visited:
            watchers[library.code[address]].append(check)
    mutants = [
        (instruction, weaker) for instruction in watchers for weaker in weakenings(instruction)
    ]
    survivors = [
        f"{old} -> {new}"
        for old, new in mutants
        if not fails_without(library, old, new, watchers[old])
    ]
    assert survivors == [] and len(mutants) > 200
    count["mutants caught"] += len(mutants)


@every_backend
def test_the_articles_sem_inc_as_printed_is_caught(built, target, backend):
    """The listing has only the DMB after its loop."""
    library = built(target)
    (check,) = (
        c
        for c in rules.checks(library, backend)
        if c.name == "SpinSemaphore.release wfe: DMB before giving"
    )
    first = min(at for at in check.walk(library).visited if library.code[at].mnemonic == "dmb")
    assert check.passes(library) and fails_without(
        library, library.code[first], ("nop", ""), [check]
    )


def bodies(library):
    return [(function, library.body(function)) for function in library.functions.values()]


def branch_targets(body):
    return {
        int(found[1], 16): i.address
        for i in body
        if (found := re.search(r"([0-9a-f]+) <", i.operands))
    }


@every_build
def test_a_dsb_comes_just_before_every_sev(built, target, count):
    library = built(target)
    sevs = [
        (i, body)
        for f, body in bodies(library)
        for i in body
        if i.mnemonic == "sev" and not f.name.startswith("run_sev")
    ]
    assert len(sevs) >= 2 * len(BUILDS[target])
    for sev, body in sevs:
        assert library.code[
            sev.address - 4
        ].mnemonic == "dsb" and sev.address not in branch_targets(body)
    count["machine-code checks"] += len(sevs)


def width_and_base(instruction):
    data = instruction.operands.split("[")[0].split(", ")
    size = re.sub(r"^(ld[ra]ex|st[rl]ex|lda?xr|stl?xr)|eq$", "", instruction.mnemonic)
    return size, data[-2][0] == "x", registers(instruction.operands.split("[")[1])


@every_build
def test_exclusive_pairs_are_short_matched_and_empty(built, target, count):
    pairs = 0
    for function, body in bodies(built(target)):
        for end, store in enumerate(body):
            if not STORE_EXCLUSIVE.match(store.mnemonic):
                continue
            start = max(i for i in range(end) if LOAD_EXCLUSIVE.match(body[i].mnemonic))
            load, inside = body[start], body[start + 1 : end]
            where = f"{function.name} {store}"
            # The compiler's own loops may return on a mismatch, and so never reach the store.
            if function.backend == "c11":
                inside = [i for i in inside if i.mnemonic != "popne"]
            assert store.address - load.address < 128 and width_and_base(load) == width_and_base(
                store
            ), where
            assert not [
                i
                for i in inside
                if MEMORY.match(i.mnemonic) or i.mnemonic in (*BARRIERS, "bl", "blx", "blr", "svc")
            ], where
            assert not branch_targets(body).keys() & {i.address for i in (*inside, store)}, where
            pairs += 1
    assert pairs > 400
    count["machine-code checks"] += pairs


@pytest.mark.parametrize(
    ("target", "backend", "its_own"),
    [("armv8", "armv8_lse", LSE), ("armv7", "armv8_a32", ARMV8)],
    ids=["LSE", "ARMv8 in 32 bits"],
)
def test_later_instructions_are_in_their_own_backend_only(built, target, backend, its_own, count):
    library = built(target)
    allowed = {i.address for f, body in bodies(library) if f.backend == backend for i in body}
    found = {
        at for at, i in library.code.items() if its_own.match(i.mnemonic) or its_own.match(i.text)
    }
    assert len(found) > 200 and found <= allowed
    count["machine-code checks"] += 1


@pytest.mark.parametrize("target", ["armv6", "armv7"])
def test_nothing_on_the_armv6_path_needs_armv7(built, target, count):
    def needs_armv7(i):
        return (
            i.is_thumb
            or AFTER_ARMV6K.match(i.mnemonic)
            or (i.mnemonic in BARRIERS and i.operands != "cp15")
        )

    library = built(target)
    later = {i.address for f, body in bodies(library) if f.backend in LATER_BACKENDS for i in body}
    found = {at for at, instruction in library.code.items() if needs_armv7(instruction)}
    if target != "armv6":  # Debian's armhf start-up code and libgcc are ARMv7, as its Python is.
        found = {at for at in found if not library.code[at].is_thumb}
        assert not [f for f, body in bodies(library) if f.backend and body[0].is_thumb]
    assert len(found) > 200 or target == "armv6"
    assert [str(library.code[at]) for at in found - later] == []
    count["machine-code checks"] += 1


@every_build
def test_cp15_barriers_are_in_the_armv6_backend_only(built, target):
    users = {
        f.backend for f, body in bodies(built(target)) if any(i.operands == "cp15" for i in body)
    }
    assert users == {"armv6"} & set(BUILDS[target])


@pytest.mark.parametrize("backend", ["armv6", "armv7", "armv8_a32", "armv8", "armv8_lse"])
def test_the_lab_names_the_instructions_that_were_checked(backend):
    spell = Spelling(backend)
    for kernel, text in ACCESSES[backend.replace("_", "-")].items():
        access, order = kernel.upper().split("_", 1)
        if order == "EXCLUSIVE":
            events = spell.pair("RELAXED", 32)
        else:
            events = (
                spell.update("add", order, 32)
                if access == "ADD"
                else getattr(spell, access.lower())(order, 32)
            )
        assert "; ".join(events).replace("dmb cp15", "mcr") == text


@pytest.mark.skipif(armsync.backend() != "x86_64", reason="needs an x86-64 build")
def test_x86_locks_each_update_and_each_seq_cst_store_and_fence(count):
    library = Library(armsync._native.__file__)
    for name, entry in entries(library, "x86_64").items():
        if meaning := rules.atomic_operation(name):
            operation, order, _ = meaning
            body = library.body(library.functions[entry.function])
            while body[-1].mnemonic.startswith("jmp") and target_of(body[-1]) in library.functions:
                body = library.body(library.functions[target_of(body[-1])])  # To its twin.
            locks = any(re.match(r"lock|xchg .*\(", instruction.text) for instruction in body)
            plain_ones = ("load",) if order == "SEQ_CST" else ("load", "store", "fence")
            assert locks != (operation in plain_ones), meaning
            count["machine-code checks"] += 1


@pytest.mark.skipif(armsync.backend() != "x86_64", reason="needs an x86-64 build")
def test_the_lab_names_the_x86_instructions_that_it_runs():
    library = Library(armsync._native.__file__)
    kernels = {f.name: body for f, body in bodies(library) if f.backend == "x86_64"}
    for kernel, text in ACCESSES["x86_64"].items():
        body = kernels[f"cost_{kernel}"]
        if len(body) == 1:  # A jump to a kernel that compiled to the same code.
            body = kernels[re.search("<(.*)>", body[0].text)[1]]
        listing = " ".join(instruction.text for instruction in body)
        assert text.split("; ")[-1] in listing and ("lock" in text) == ("lock" in listing.split())
