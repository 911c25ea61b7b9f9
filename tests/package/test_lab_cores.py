"""`bench --cores all`, and the counting of cycles."""

import dataclasses
import itertools
import os
import re

import pytest

from armsync import lab
from armsync._cli import main
from armsync._native import lib
from armsync.lab import _bench, _cycles
from armsync.lab._kernels import Tally

pytestmark = pytest.mark.python_alone

CORES = 0, 1, 2, 5
SOFTWARE_CLOCK = 1  # A perf event type that every machine has, whose event 0 counts nanoseconds.


@pytest.fixture
def four_cores(monkeypatch):
    """A machine on which a trip from core A to core B takes 100 + 10 A + B ns."""

    def sample(kernel, variant, rounds, cores, counter):
        return [Tally(100 + 10 * cores[0] + cores[-1], 0, 0, 1, 0)]

    machine = dataclasses.replace(lab.info(), cores=CORES)
    monkeypatch.setattr(_bench, "info", lambda emulated: machine)
    monkeypatch.setattr(_bench, "sample", sample)


def test_every_pair_is_measured_and_shown_both_ways(four_cores, tmp_path, capsys):
    file = tmp_path / "pairs.json"
    assert main(["bench", "isb alone", "--cores=all", "--samples=3", "--json", str(file)]) == 0
    assert re.search(r"core 2 +102 \S+ +112 \S+ +- +125 ", capsys.readouterr().out)
    report = lab.BenchReport.from_json(file.read_text())
    pairs = [f"core {one} to {other}" for one, other in itertools.combinations(CORES, 2)]
    assert report.every_pair and [row.name for row in report.rows] == ["isb", *pairs]
    assert [row.name for row in lab.bench("latency", samples=3).rows] == pairs[:3]


def test_the_matrix_is_plotted(four_cores, tmp_path):
    pytest.importorskip("matplotlib")
    report = lab.bench("latency", cores="all", samples=3)
    sequence = lab.Timing("asm", "add $1, %eax; add $1, %ecx", "alone", "", 1, 0.1)
    dataclasses.replace(report, rows=(*report.rows, sequence)).plot(str(tmp_path / "pairs.svg"))
    picture = (tmp_path / "pairs.svg").read_text()
    assert "every pair" in picture and picture.count("<!-- 125 -->") == 2


def test_one_core_has_no_pair(crew):
    def run():
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        return lab.bench("latency", cores="all", samples=3)

    (row,) = crew.process(run).result().rows
    assert "two cores" in row.skipped
    with pytest.raises(ValueError, match="numbers or 'all'"):
        lab.bench(cores="every")


def test_the_kernels_counter_is_read_for_barriers_alone(monkeypatch):
    monkeypatch.setattr(_cycles, "SOURCE", SOFTWARE_CLOCK)
    if obstacle := _cycles.obstacle(lab.info()):
        pytest.skip(obstacle)
    descriptors = set(os.listdir("/proc/self/fd"))
    report = lab.bench(["isb alone", "lock mutex uncontended"], samples=3)
    assert [row.cycles is not None for row in report.rows] == [True, False]
    assert lab.BenchReport.from_json(report.to_json()) == report and not report.why_no_cycles
    assert set(os.listdir("/proc/self/fd")) <= descriptors


def test_the_cycles_of_the_empty_loop_are_subtracted(monkeypatch, capsys):
    def sample(kernel, *_):
        return [Tally(10, 0, 0, 4, 20) if kernel == "nothing" else Tally(50, 0, 0, 4, 70)]

    monkeypatch.setattr(_cycles, "obstacle", lambda machine: None)
    monkeypatch.setattr(_bench, "sample", sample)
    assert main(["bench", "isb alone", "--samples=3"]) == 0
    assert "12.5 cycles" in capsys.readouterr().out


def test_a_refusal_is_reported(monkeypatch):
    monkeypatch.setattr(_cycles, "SOURCE", 2**30)
    assert lib.lab_counter_error(_cycles.SOURCE)
    report = lab.bench("isb alone", samples=3)
    assert report.why_no_cycles and report.rows[0].cycles is None


def test_the_kernel_is_not_asked_under_a_seccomp_filter(monkeypatch):
    monkeypatch.setattr(_cycles, "read", lambda path: "Seccomp:\t2\nSeccomp_filters:\t1")
    monkeypatch.setattr(_cycles, "lib", None)
    assert "seccomp" in lab.bench("isb alone", samples=3, emulated=False).why_no_cycles
