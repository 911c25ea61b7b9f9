"""Every barrier of every assembly backend holds the compiler back, and no mutant passes."""

import functools
import re

import pytest

import clobbers
from recipe import COMMANDS, CORE, ROOT, sources

every_backend = pytest.mark.parametrize("backend", COMMANDS)


@functools.cache
def selector(backend):
    return clobbers.preprocess(backend, "csrc/arch/arch.h")


def expands_assembly(file):
    """Beyond the functions of arch.h, which are the same in every file."""
    return re.search(r"ARCH_|asm", (ROOT / file).read_text())


@every_backend
def test_every_asm_statement_that_orders_clobbers_memory(backend, count):
    others = [
        file
        for file in sources("csrc/core/**/*.[ch]") + sources("csrc/lab/*.[ch]")
        if expands_assembly(file)
    ]
    texts = [selector(backend), *(clobbers.preprocess(backend, file) for file in others)]
    assert set().union(*(clobbers.loose_statements(backend, text) for text in texts)) == set()
    found = {statement for text in texts for statement in clobbers.statements(text)}
    assert len(found) > 30 and set(others) & set(CORE)
    count["compiler barriers"] += sum(statement.orders(backend) for statement in found)


@every_backend
def test_the_compiler_forgets_memory_at_every_operation_that_orders(backend, count):
    leaky, tried = clobbers.leaky_calls(backend, selector(backend))
    assert leaky == [] and tried > 190
    count["compiler barriers"] += tried


@every_backend
def test_losing_any_clobber_is_caught(backend, tmp_path, count):
    """Each "memory" in the backend's source goes in turn."""
    survivors = []
    for file in sorted({file for file, _, _ in clobbers.ours(selector(backend))}):
        text, copy = (ROOT / file).read_text(), tmp_path / file
        copy.parent.mkdir(parents=True, exist_ok=True)
        for found in re.finditer('"memory"', text):
            copy.write_text(f'{text[: found.start()]}"cc"{text[found.end() :]}')
            mutant = clobbers.preprocess(backend, "csrc/arch/arch.h", f"-iquote{tmp_path}/csrc")
            if clobbers.loose_statements(backend, mutant):
                count["mutants caught"] += 1
            else:
                survivors.append(copy.name)
        copy.unlink(missing_ok=True)
    # The exclusive pair that ends an ARMv6 fence is for qemu. The barrier before it has a clobber.
    assert survivors == ["barriers_v6.h"] * (backend == "armv6")


@pytest.mark.parametrize("backend", ["armv7", "x86_64"])
def test_a_barrier_that_becomes_nothing_at_all_is_caught(backend, count):
    """On x86-64 this leaves the machine code as it was, and no asm statement to read."""
    name = "void arch_fence_after_update(void)"
    mutant, edits = re.subn(re.escape(name) + r" \{[^}]*\}", name + " {}", selector(backend))
    assert edits == 1 and clobbers.leaky_calls(backend, mutant)[0] == ["arch_fence_after_update()"]
    count["mutants caught"] += 1
