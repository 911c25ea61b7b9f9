"""The litmus tests: what they count, and how they judge it."""

import os

import pytest

import armsync
from armsync import lab
from armsync._cli import main
from armsync.lab import _litmus
from support import TARGET, scale, two_cores, wait_until


def test_on_one_core_every_row_says_why_it_is_skipped(crew):
    def run():
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        return lab.litmus("SB")

    report = crew.process(run).result()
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
    report = lab.litmus(rounds=scale(20_000, 2000))
    assert {row.test for row in report.rows} == {"SB", "MP", "LB", "2+2W"}
    assert not [row for row in report.rows if row.violated and not row.emulator_fault]


@two_cores
def test_a_forbidden_outcome_fails_the_command(monkeypatch, capsys):
    monkeypatch.setattr(_litmus, "sample", lambda *_: [armsync.lab._kernels.Tally(0, 0, 0, 10, 1)])
    assert (
        main(["litmus", "MP seq_cst", "--rounds=10"]) == 1
        and "VIOLATION" in capsys.readouterr().out
    )
    assert main(["litmus", "SB none", "--rounds=10"]) == 0


def test_what_the_architectures_allow():
    def allowed(backend, ordering):
        return {test for test in _litmus.TESTS if _litmus._is_allowed(backend, test, ordering)}

    assert allowed("armv8", "none") == {"SB", "MP", "LB", "2+2W"}
    assert allowed("armv8", "dmb ishst") == {"SB", "MP", "LB"}
    assert (
        allowed("armv8", "dmb ishst+ishld")
        == allowed("x86_64", "none")
        == allowed("armv7", "release/acquire")
        == {"SB"}
    )
    assert allowed("armv8", "release/acquire") == allowed("armv6", "dmb ishst") == set()
