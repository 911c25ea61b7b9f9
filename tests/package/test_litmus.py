"""The litmus tests: what they count, and how they judge it."""

import csv
import dataclasses
import itertools
import json
import os
import subprocess
import sys

import pytest

import armsync
from armsync import lab
from armsync._cli import main
from armsync.lab import _kernels, _litmus, _litmus_tests
from armsync.lab._litmus_tests import DEPENDENCIES, ROWS, TESTS, kernel_of
from armsync.lab._litmus_verdicts import MODELS, is_allowed
from support import MACHINE, TARGET, scale, two_cores, wait_until

CORES = sorted(os.sched_getaffinity(0))
WIDE = ["WRC", "ISA2", "IRIW"]


def run(kernel, test, rounds):
    """The rounds that ended, and those that counted. Threads share cores if there are too few."""
    cores = list(itertools.islice(itertools.cycle(CORES), len(test.threads)))
    done = seen = 0

    def has_finished():
        nonlocal done, seen
        tally = _kernels.sample(kernel, test.variant, rounds, cores)[0]
        done, seen = done + tally.operations, seen + tally.events
        return done >= rounds

    wait_until(has_finished)
    return done, seen


def near_misses(test):
    """The test with one of its wishes changed: what a load sees, or which store is the last."""

    def changed(change):
        threads = tuple(tuple(map(change, thread)) for thread in test.threads)
        return dataclasses.replace(test, threads=threads)

    for wish in itertools.chain(*test.threads):
        if wish.kind == "R":
            yield changed(lambda a, wish=wish: a._replace(value=1 - a.value) if a is wish else a)
        elif wish.value == 2:
            name = wish.variable
            yield changed(lambda a, x=name: a._replace(value=3 - a.value) if a.variable == x else a)


@pytest.mark.parametrize("name", TESTS)
def test_the_outcome_is_counted_in_every_round_that_is_reordered_on_purpose(name):
    done, seen = run("litmus_backwards", TESTS[name], 3)
    assert seen == done


@pytest.mark.parametrize("name", TESTS)
def test_another_outcome_is_not_counted(name):
    assert {run("litmus_backwards", test, 1)[1] for test in near_misses(TESTS[name])} == {0}


@pytest.mark.parametrize("ordering", sorted({ordering for _, ordering in ROWS}))
def test_each_kernel_stores_and_loads_what_the_test_says(ordering):
    """One thread alone has only one outcome."""
    if armsync.backend() == "c11" and ordering in DEPENDENCIES:
        pytest.skip("needs assembly")
    for program, counts in [
        ("Wx2", True),
        ("Wx1 Wx2", True),
        ("Wx2 Wx1", False),
        ("Wx1 Rx1", True),
        ("Wx1 Ry1", False),
        ("Rx0 Wx2", True),
        ("Rx1 Wx1", False),
        ("Rx0 Rz0", True),
        ("Rx0 Rz1", False),
    ]:
        done, seen = run(kernel_of(ordering), _litmus_tests.parse("", program), 2)
        assert seen == done * counts, program


@two_cores
@pytest.mark.parametrize("ordering", ["none", "release/acquire", *DEPENDENCIES])
def test_each_of_two_loads_can_see_another_cores_store(ordering):
    if armsync.backend() == "c11" and ordering in DEPENDENCIES:
        pytest.skip("needs assembly")
    for program in ("Wx1 | Rx1 Ry0", "Wy1 | Rx0 Ry1", "Wx1 | Rx1 Wy2"):
        test = _litmus_tests.parse("", program)
        wait_until(lambda test=test: run(kernel_of(ordering), test, 100)[1])


@two_cores
def test_wider_tests_say_how_many_cores_they_need(capsys):
    assert main(["litmus", *WIDE, f"--cores={CORES[0]},{CORES[1]}"]) == 0
    table = capsys.readouterr().out
    assert table.count("skipped") == sum(test in WIDE for test, _ in ROWS)
    for number in ("three", "four"):
        assert f"Skipped: needs {number} cores, and this process may use only two." in table


@pytest.mark.timeout(900)
@pytest.mark.skipif(len(CORES) < 4 and MACHINE != "pi3", reason="needs four cores")
def test_wider_tests_run_on_four_cores():
    rows = lab.litmus(WIDE, rounds=10).rows
    assert {row.test for row in rows} == set(WIDE)
    assert [row for row in rows if not row.rounds or row.skipped or row.violated] == []
    for name in WIDE:
        done, seen = run("litmus_backwards", TESTS[name], 2)
        assert seen == done
    three = lab.litmus(["WRC none", "IRIW none"], rounds=1, cores=CORES[1:4]).rows
    assert three[0].rounds and "needs four cores" in three[1].skipped


def test_on_one_core_every_row_says_why_it_is_skipped(crew):
    def on_one_core():
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        return lab.litmus("SB")

    report = crew.process(on_one_core).result()
    assert all("two cores" in row.skipped for row in report.rows)
    assert report.control_reordered is None


@two_cores
def test_the_control_shows_reordering():
    """On an ARM host this is a finding about the core, which may well keep this order."""
    if not TARGET and armsync.backend() != "x86_64":
        pytest.skip("only x86-64, and qemu on it, are known to show it")
    wait_until(lambda: lab.litmus("SB none", rounds=50_000).control_reordered)


@two_cores
@pytest.mark.timeout(600)
def test_nothing_forbidden_appears_but_for_qemus_known_faults():
    report = lab.litmus(rounds=scale(20_000, 2000), cores=CORES[:2])
    assert {row.test for row in report.rows if row.rounds} == TESTS.keys() - WIDE
    assert not [row for row in report.rows if row.violated and not row.emulator_fault]


@two_cores
def test_a_forbidden_outcome_fails_the_command(monkeypatch, capsys):
    monkeypatch.setattr(_litmus, "sample", lambda *_: [_kernels.Tally(0, 0, 0, 10, 1)])
    assert (
        main(["litmus", "MP seq_cst", "--rounds=10"]) == 1
        and "VIOLATION" in capsys.readouterr().out
    )
    assert main(["litmus", "SB none", "--rounds=10"]) == 0


@pytest.mark.parametrize(
    ("backend", "ordering", "tests"),
    [
        ("armv8", "none", "SB MP LB 2+2W S R WRC ISA2 IRIW"),
        ("armv8", "dmb ishst", "SB MP S R"),
        ("armv8", "addr", ""),
        ("armv8", "ctrl", "MP WRC ISA2 IRIW"),
        ("armv8-a32", "ctrl+isb", ""),
        ("armv8-a32", "release/acquire", ""),
        ("armv7", "ctrl+isb", "WRC IRIW"),
        ("armv7", "release/acquire", "SB R"),
        ("armv6", "dmb ishst", ""),
        ("x86_64", "none", "SB R"),
        ("c11", "release/acquire", "SB 2+2W R IRIW"),
    ],
)
def test_what_the_architectures_allow(backend, ordering, tests):
    """A few well-known answers. `make verify-litmus` checks them all."""
    tried = [test for test, its_ordering in ROWS if its_ordering == ordering]
    assert [test for test in tried if is_allowed(backend, test, ordering)] == tests.split()


@pytest.mark.python_alone
def test_the_c11_backend_skips_dependencies():
    script = "from armsync import lab; print(lab.litmus('LB addr').rows[0].skipped)"
    environment = os.environ | {"ARMSYNC_BACKEND": "c11"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert ("needs assembly" if len(CORES) > 1 else "needs two cores") in printed


@two_cores
def test_threads_that_never_meet_are_not_taken_for_a_pass(monkeypatch):
    monkeypatch.setattr(_litmus, "_MOST_SECONDS_PER_ROW", 0)
    (row,) = lab.litmus("SB seq_cst").rows
    assert row.rounds == 0 and "could not get their cores" in row.skipped


def test_every_form_has_the_model_and_the_conditions(tmp_path, capsys):
    files = [f"--{form}={tmp_path / form}" for form in ("json", "csv")]
    assert main(["litmus", "S none", "--rounds=10", *files]) == 0
    table, model = capsys.readouterr().out, MODELS[armsync.backend()]
    assert model in table and "Conditions: " in table
    document = json.loads((tmp_path / "json").read_text())
    assert [(row["test"], row["model"]) for row in document["rows"]] == [("S", model)]
    assert {"before", "after"} <= document["conditions"].keys()
    (line,) = csv.DictReader((tmp_path / "csv").read_text().splitlines())
    assert line["model"] == model and "load_after" in line
