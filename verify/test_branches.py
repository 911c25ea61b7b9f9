"""That some scenario takes every branch of the core."""

import re

import pytest

import drivers
from branches import Coverage, untaken

# No sound peer leads there. tests/ damages real objects instead.
DAMAGE = re.compile(r"(return )?DAMAGED")

A_HINT = "it only prefetches, in a buffer larger than the model's"
ARITHMETIC = "it is arithmetic for items larger than the model's memory; the tours send such items"
FOR_CALLERS = "only callers of the core use it, scenarios among them"
FOR_DAMAGE = "it leads only to DAMAGED"
# The rest, by file and the start of the branch's text, and why no scenario need take each.
EXCUSED = {
    ("backend.c", "{ EVERY_PART"): "it copies the tables, which the scenarios call in place",
    ("elastic/backlog.h", "room()"): ARITHMETIC,
    ("elastic/words.h", "+ (top - 15)"): ARITHMETIC,
    ("elastic/words.h", "unsigned step"): ARITHMETIC,
    ("elastic/broadcast.h", "{ queue->maxsize = most"): FOR_CALLERS,
    ("elastic/service.c", "drop(queue, oldest"): FOR_DAMAGE,
    ("elastic/growing.h", "break"): FOR_DAMAGE,
    ("elastic/growing.h", "outcome"): FOR_DAMAGE,
    ("elastic/hazards.h", "return NULL"): FOR_DAMAGE,
    ("elastic/many.c", "finish(queue, slot)"): FOR_DAMAGE,
    ("ring/mpmc.c", "finish(queue, slot); return DAMAGED"): FOR_DAMAGE,
    ("ring/heap.h", "return false"): "it is for a damaged cursor",
    ("ring/mpmc.c", "{ prefetch_to_write"): A_HINT,
    ("ring/spsc.c", "{ prefetch_to_write"): A_HINT,
    ("ring/spsc.c", "at + AHEAD"): A_HINT,
    ("ring/spsc.c", "__builtin_prefetch"): A_HINT,
    ("waiter.c", "waiter->flags |= WILL_SLEEP"): "it is for one core; scenarios set that flag too",
    ("waiter.h", "{ waiter->flags = flags"): FOR_CALLERS,
}


@pytest.fixture(scope="module")
def coverage(model, tmp_path_factory):
    program = drivers.build_counting_model(tmp_path_factory.mktemp("counted"))
    return Coverage(program, model.iterations)


def excuse_for(branch):
    fits = (key for key in EXCUSED if branch.file == f"csrc/core/{key[0]}")
    return next((key for key in fits if branch.text.startswith(key[1])), None)


def unexcused(branches):
    missed = (each for each in untaken(branches) if not DAMAGE.fullmatch(each.text))
    return [str(each) for each in missed if not excuse_for(each)]


def test_every_branch_is_taken_or_excused(coverage, count):
    branches = coverage.branches()
    assert not unexcused(branches), "\n".join(unexcused(branches))
    excused = [key for each in untaken(branches) if (key := excuse_for(each))]
    assert set(excused) == set(EXCUSED), "a reason is out of date"
    assert len(excused) == len(EXCUSED) + 1, "a reason covers a branch that it was not meant for"
    count["branches taken"] += sum(branches.values())


@pytest.mark.parametrize(
    ("name", "file"), [("unmappable", "backlog.h"), ("readiness", "readiness.c")]
)
def test_a_branch_that_loses_its_scenarios_is_missed(coverage, name, file):
    assert any(file in each for each in unexcused(coverage.branches(without=name)))
