"""`bench --library`: armsync against multiprocessing."""

import csv
import os
import sys

import pytest

from armsync import Error, lab
from armsync._cli import main
from armsync.lab import _contenders, _library

pytestmark = pytest.mark.python_alone


def test_every_race_runs_or_says_that_it_needs_numpy(tmp_path, monkeypatch, capsys):
    (tmp_path / "numpy.py").write_text("raise ImportError")
    monkeypatch.syspath_prepend(tmp_path)
    files = [str(tmp_path / name) for name in ("a.json", "a.csv")]
    assert main(["bench", "--library", "--seconds=0", "--json", files[0], "--csv", files[1]]) == 0
    table = capsys.readouterr().out
    report = lab.BenchReport.from_json((tmp_path / "a.json").read_text())
    assert report.machine == lab.info() and report.conditions and "Skipped: needs NumPy." in table
    assert [row.context for row in report.rows] == ["armsync", "multiprocessing"] * 13
    for row in report.rows:
        assert row.name in table
        assert (row.skipped, row.samples) == (
            ("needs NumPy", 0) if "NumPy" in row.name else (None, 3)
        )
        assert (row.speedup is not None) == (row.context == "armsync" and not row.skipped)
    with open(files[1]) as file:
        assert [line["cpu"] for line in csv.DictReader(file)] == [report.machine.cpu] * 26
    assert main(["compare", files[0], files[0]]) == 0
    assert "0 of 26 rows differ" in capsys.readouterr().out


def test_the_numpy_races_run_on_one_core():
    pytest.importorskip("numpy")
    core, steps = max(os.sched_getaffinity(0)), []
    report = lab.bench_library(
        "numpy", seconds=0, cores=[core], progress=lambda *step: steps.append(step)
    )
    assert [row.samples for row in report.rows] == [3] * 4 and steps == [(1, 2), (2, 2)]
    assert report.machine.cores == (core,)


@pytest.mark.parametrize("seconds_each", [1e-7, 1e-4, 0.2])
def test_a_race_keeps_to_its_time_however_slow_the_machine(seconds_each, monkeypatch):
    clock = [0.0]

    def contender(cost):
        def run(count):
            clock[0] += count * cost
            return cost

        return run

    monkeypatch.setattr(_library, "monotonic", lambda: clock[0])
    times = _library._take_turns([contender(seconds_each / 4), contender(seconds_each)], 5)
    assert 4 < clock[0] <= 5
    ours, theirs = _library._rows(_library._RACES[0], times)
    assert (ours.speedup, theirs.median_ns) == pytest.approx((4, seconds_each * 1e9))


def test_a_wrong_message_is_an_error_and_not_a_figure(monkeypatch):
    sender = _contenders._sender
    monkeypatch.setattr(_contenders, "_sender", lambda put, item: sender(put, item[1:]))
    with _contenders.messages(True) as run, pytest.raises(Error, match="a message came out wrong"):
        run(1)


def test_mistakes_are_named(monkeypatch, capsys):
    for arguments, complaint in [
        (["--library", "typo"], "no row matches"),
        (["--library", "--seconds=nan"], "seconds must be from 0"),
        (["--library", "--samples=3"], "takes --seconds"),
        (["--library", "--asm=nop"], "takes --seconds"),
        (["--seconds=1"], "is for --library"),
    ]:
        assert main(["bench", *arguments]) == 1 and complaint in capsys.readouterr().err
    with pytest.raises(TypeError, match="seconds must be a number"):
        lab.bench_library(seconds="1")
    monkeypatch.setattr(sys, "executable", "/bin/false")
    with pytest.raises(ChildProcessError, match="cannot start /bin/false: it exited with status 1"):
        lab.bench_library()
