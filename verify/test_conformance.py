"""Each ARM backend's machine code has the orderings that the model ran, and no mutant passes."""

import collections
import dataclasses
import functools
import re
from pathlib import Path

import pytest

from builds import each_backend_once, every_backend
from conformance import Conformance
from library import Library
from recipe import COMMANDS, CORE, ROOT, SELECTOR, is_algorithm, run, sources
from spelling import spelt, weakenings


@pytest.fixture(scope="module")
def conformance(built, model):
    return functools.cache(lambda target, name: Conformance(built(target), name, model.written))


@every_backend
def test_the_machine_code_has_the_orderings_that_the_model_ran(
    conformance, model, target, backend, count
):
    code = conformance(target, backend)
    faults = code.faults(model.calls)
    assert not faults, "\n".join(faults)
    assert len(model.calls) > 500 and len(code.events) > 1000
    count["machine-code checks"] += len(model.calls) + len(code.events)


@pytest.mark.parametrize("layer", ["core", "python"])
def test_no_algorithm_or_binding_asks_which_architecture_it_is_on(layer):
    """The model and the spy run one version of each. Only rules.py judges the spin routines."""
    asks = re.compile(r"^\s*#\s*(?:el)?if(?:.*\\\n)*.*\b(?:__|BACKEND|ARCH).*", re.MULTILINE)
    files = [file for file in sources(f"csrc/{layer}/**/*.[ch]") if is_algorithm(file)]
    found = {file for file in files if asks.search((ROOT / file).read_text())}
    assert files and found - {SELECTOR, "csrc/core/sync/spin.c"} == set()


def mutants_of(code):
    """Each instruction weakened in turn. A barrier that stands alone is removed from every place
    where its line was inlined, as an edit would remove it."""
    copies = collections.defaultdict(dict)
    for address, event in code.events.items():
        if not is_algorithm(event.file) or code.owners[address].file == "atomic.c":
            continue  # These have exact rules, and test_machine_code.py has their mutants.
        instruction = code.library.code[address]
        for mnemonic, operands in weakenings(instruction):
            weaker = dataclasses.replace(instruction, mnemonic=mnemonic, operands=operands)
            if mnemonic != "nop":
                yield {address: spelt(weaker)}
            elif any(site.bits for site in code.sites_of(event)):
                yield {address: None}
            else:
                copies[event][address] = None
    yield from copies.values()


@each_backend_once
def test_removing_or_weakening_any_barrier_is_caught(conformance, model, target, backend, count):
    code = conformance(target, backend)
    assert not code.faults(model.calls), "any mutant would seem caught"

    def is_caught(mutant):
        function, sites = code.owners[min(mutant)], code.sites_of(code.events[min(mutant)])
        calls = (call for call in model.calls if any(site in sites for site, _ in call.accesses))
        with code.changed(mutant):
            return any(code.site_faults(function, near=min(mutant))) or any(
                map(code.call_fault, calls)
            )

    # Removing one of two barriers that always stand together changes nothing.
    mutants = [
        mutant
        for mutant in mutants_of(code)
        if not all(text is None and code.is_doubled(at) for at, text in mutant.items())
    ]
    survivors = [
        f"{code.owners[min(mutant)].name} {code.events[min(mutant)]} -> {mutant}"
        for mutant in mutants
        if not is_caught(mutant)
    ]
    assert not survivors and len(mutants) > 100, "\n".join(survivors)
    count["mutants caught"] += len(mutants)


@pytest.mark.parametrize(
    ("backend", "name", "edit"),
    [
        ("armv8", "mpmc.c", "#define RELEASE RELAXED"),
        ("armv7", "spsc.c", "#define ACQUIRE RELAXED"),
        ("armv8_a32", "many.c", "#define ACQUIRE RELAXED"),
        ("armv8_a32", "spsc.c", "#define RELEASE RELAXED"),
        ("armv8_lse", "stack.c", "#define RELEASE RELAXED"),
        ("armv6", "stack.c", "#define ACQUIRE RELAXED"),
        ("armv7", "rwlock.c", "#define arch_fence_after_update() (void)0"),
        ("armv8", "rwlock.c", "#define arch_barrier_give(word) arch_fence(ACQUIRE)"),
        ("armv8_lse", "event.c", "#define ACQ_REL RELEASE"),
    ],
)
def test_source_that_is_weaker_on_arm_alone_is_caught(model, tmp_path, backend, name, edit, count):
    (file,) = (file for file in CORE if Path(file).name == name and is_algorithm(file))
    (tmp_path / "edit.h").write_text(f'#include "arch/arch.h"\n{edit}\n')
    command, mutant = COMMANDS[backend], tmp_path / "mutant.so"
    run(*command, "-include", tmp_path / "edit.h", file, "-shared", "-nostdlib", "-o", mutant)
    code = Conformance(Library(mutant, command[0].removesuffix("gcc")), backend, model.written)
    faults = code.faults(call for call in model.calls if call.file == name)
    assert any("but the code has" in fault for fault in faults), faults
    count["mutants caught"] += 1
