"""The dependencies of the litmus tests are in the machine code, and their loss would be seen."""

import pytest

import litmus_code
from recipe import COMMANDS, ROOT

ISB = {"armv6": "isb cp15", "x86_64": "lfence"}


def between_the_accesses(code):
    return {
        (ordering, thread): steps[1:-1]
        for (ordering, thread), steps in code.items()
        if ordering in ("none", "addr", "ctrl", "ctrl+isb") and thread in ("RR", "RW")
    }


@pytest.mark.parametrize("backend", COMMANDS)
def test_each_dependency_is_there_and_has_no_barrier_to_help_it(backend, tmp_path, count):
    isb = ISB.get(backend, "isb")
    wanted = {"none": (), "addr": ("addr",), "ctrl": ("ctrl",), "ctrl+isb": ("ctrl", isb)}
    found = between_the_accesses(litmus_code.compiled(backend, tmp_path))
    assert found == {(name, pair): wanted[name] for name in wanted for pair in ("RR", "RW")}
    count["machine-code checks"] += len(found)


@pytest.mark.parametrize(
    ("backend", "operands", "others"),
    [
        (
            "armv7",
            ("%[loaded], %[loaded]", "cmp %[loaded]"),
            ("%[first], %[first]", "cmp %[first]"),
        ),
        ("armv8", ("%w[loaded], %w[loaded]", "cbnz %w[loaded]"), ("wzr, wzr", "cbnz %w[first]")),
        (
            "x86_64",
            ("andl %[loaded]", "testl %[loaded], %[loaded]"),
            ("andl $0", "testl $0, %%eax"),
        ),
    ],
)
def test_depending_on_another_register_is_caught(backend, operands, others, tmp_path, count):
    text = (ROOT / "csrc/lab/dependencies.h").read_text()
    for right, wrong in zip(operands, others, strict=True):
        text = text.replace(right, wrong)
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/dependencies.h").write_text(text)
    found = between_the_accesses(litmus_code.compiled(backend, tmp_path, f"-iquote{tmp_path}"))
    assert not {"addr", "ctrl"} & {step for steps in found.values() for step in steps}
    count["mutants caught"] += len(others)
