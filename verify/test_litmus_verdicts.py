"""Every verdict of `armsync litmus` is herd7's too, for the instructions that were compiled."""

import pytest

import herd
import litmus_code
from armsync.lab._litmus_tests import DEPENDENCIES, ROWS, TESTS, shape
from armsync.lab._litmus_verdicts import MODELS, is_allowed
from recipe import COMMANDS

LANGUAGES = {
    "arm.cat": herd.A32,
    "aarch32.cat": herd.A32,
    "aarch64.cat": herd.A64,
    "x86tso.cat": herd.X86,
}
BACKENDS = [*COMMANDS, "c11"]


@pytest.fixture(scope="module")
def herd7(tmp_path_factory):
    return herd.Herd(tmp_path_factory.mktemp("herd"))


def c11_steps(ordering, thread):
    """What csrc/arch/c11 asks of the compiler, whose machine code is its own affair."""
    orders = {"release/acquire": ("acquire", "release"), "seq_cst": ("seq_cst", "seq_cst")}
    load, store = orders.get(ordering, ("relaxed", "relaxed"))
    steps = [load if kind == "R" else store for kind in thread]
    if ordering.startswith(("dmb", "dsb")) or (ordering in DEPENDENCIES and thread[0] == "W"):
        steps[1:1] = ["fence"] * (len(thread) - 1)
    return tuple(steps)


def questions(backend, folder):
    """Each row, its model, and its text."""
    code = None if backend == "c11" else litmus_code.compiled(backend, folder)
    for name, ordering in ROWS:
        test, model = TESTS[name], MODELS[backend.replace("v8_", "v8-")]
        if code is None:
            steps = [c11_steps(ordering, shape(thread)) for thread in test.threads]
            yield (name, ordering), model, herd.in_c(test, steps)
            continue
        steps = [code[ordering, shape(thread)] for thread in test.threads]
        if model == "aarch32.cat" and any("dmb ishld" in each for each in steps):
            model = (
                "aarch64.cat"  # herd7 cannot read that in A32. The one model includes the other.
            )
        yield (name, ordering), model, herd.in_assembly(LANGUAGES[model], test, steps)


@pytest.mark.parametrize("backend", BACKENDS)
def test_herd7_agrees(backend, herd7, tmp_path, count):
    asked, answers = list(questions(backend, tmp_path)), {}
    for model in {model for _, model, _ in asked}:
        texts = {row: text for row, its_model, text in asked if its_model == model}
        answers.update(zip(texts, herd7.allows(model, list(texts.values())), strict=True))
    assert answers == {row: is_allowed(backend.replace("v8_", "v8-"), *row) for row in ROWS}
    assert set(answers.values()) == {True, False}
    count["litmus verdicts"] += len(answers)


@pytest.mark.parametrize("name", TESTS)
def test_no_interleaving_gives_the_outcome(name, herd7):
    test = TESTS[name]
    plain = [
        tuple("ldr" if kind == "R" else "str" for kind in shape(each)) for each in test.threads
    ]
    assert herd7.allows("sc.cat", [herd.in_assembly(herd.A32, test, plain)]) == [False]
