"""The lab. Its figures are timings, so these check only what is measured and how it is shown."""

import csv
import dataclasses
import io
import json
import os
import signal
import subprocess
import sys
import types

import pytest

import armsync
from armsync import lab
from armsync._cli import main
from armsync.lab import _bench
from armsync.lab._kernels import Tally
from support import PATIENCE, TARGET

CAVEAT = "not hardware times"


def test_info_knows_the_backend_and_the_emulator(capsys):
    machine = lab.info()
    assert machine.backend == armsync.backend() and machine.cores
    if TARGET:
        assert "qemu" in machine.emulator and machine.lse == (TARGET == "armv8-lse")
        assert ("qemu" in machine.cp15_barriers) == (TARGET in ("armv6", "armv7", "armv8-a32"))
    assert main(["info"]) == main(["info", "--json"]) == 0
    assert capsys.readouterr().out.count(CAVEAT) == (2 if machine.emulator else 0)


@pytest.mark.timeout(600)
def test_every_row_runs():
    steps = []
    report = lab.bench(samples=3, progress=lambda done, total: steps.append((done, total)))
    assert {row.group for row in report.rows} == {
        "barrier",
        "access",
        "contention",
        "lock",
        "latency",
        "sharing",
    }
    assert (
        sum(row.group == "barrier" for row in report.rows) == 25 * 3
        and steps[-1][0] == steps[-1][1]
    )
    for row in report.rows:
        if row.skipped:
            assert "core" in row.skipped and row.context not in ("alone", "uncontended")
        else:
            assert row.spread_ns > 0 and (row.cpu_cores is not None) == (row.group == "lock")
            assert (row.failure_rate is not None) == (
                (row.group, row.name) == ("contention", "add exclusive")
            )
        if row.group == "barrier":
            assert row.executes == armsync.arm.instruction(*row.name.split())
    assert lab.BenchReport.from_json(report.to_json()) == report


def test_on_one_core_two_core_rows_say_why_they_are_skipped(crew):
    def run():
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        return lab.bench(["isb", "latency"], samples=3)

    timings = crew.process(run).result()
    assert [bool(row.skipped) for row in timings.rows] == [False, False, True, True]
    assert all("two cores" in row.skipped for row in timings.rows[2:])


def test_every_output_carries_the_machine(tmp_path, capsys):
    files = [str(tmp_path / name) for name in ("a.json", "a.csv")]
    assert (
        main(
            [
                "bench",
                "dmb ish alone",
                "lock mutex uncontended",
                "--samples=3",
                "--json",
                files[0],
                "--csv",
                files[1],
            ]
        )
        == 0
    )
    table = capsys.readouterr().out
    assert main(["compare", files[0], files[0]]) == 0
    comparison = capsys.readouterr().out
    as_json, as_csv = ((tmp_path / name).read_text() for name in ("a.json", "a.csv"))
    assert [row["name"] for row in csv.DictReader(io.StringIO(as_csv))] == ["dmb ish", "Mutex"]
    assert len(json.loads(as_json)["rows"]) == 2 and "0 of 2 rows differ" in comparison
    for text in (table, comparison, as_json, as_csv):
        assert armsync.backend() in text and (CAVEAT in text) == bool(lab.info().emulator)


@pytest.mark.python_alone
@pytest.mark.parametrize(
    "arguments",
    [
        ["bench", "isb alone", "--samples=3", "--json", "--csv", "kept.csv"],
        ["bench", "isb alone", "--samples=3", "--plot", "kept.svg"],
        ["litmus", "MP", "--rounds=100", "--json", "--csv", "kept.csv"],
    ],
)
def test_files_are_written_when_nobody_reads_the_output(arguments, tmp_path):
    if "--plot" in arguments:
        pytest.importorskip("matplotlib")
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as output:
        command = [sys.executable, "-u", "-m", "armsync", *arguments]
        run = subprocess.run(command, cwd=tmp_path, stdout=output, stderr=subprocess.PIPE)
    assert b"Traceback" not in run.stderr and run.returncode
    assert armsync.backend() in (tmp_path / arguments[-1]).read_text()


@pytest.mark.parametrize(
    ("added", "is_noise"),
    [
        ([30] * 7 + [150] * 4, False),  # The partner is sometimes a more distant core.
        ([-5] + [3] * 10, False),
        ([-1] * 3 + [3] * 8, True),
        ([0.05] * 11, True),
    ],
)
def test_noise_is_what_could_be_zero(added, is_noise, monkeypatch):
    times = iter(added)

    def sample(kernel, *request):
        return [
            Tally(1000 + (0 if kernel == "nothing" else round(100 * next(times))), 0, 0, 100, 0)
        ]

    monkeypatch.setattr(_bench._Series, "calibrate", lambda self: None)
    monkeypatch.setattr(_bench, "sample", sample)
    (row,) = lab.bench("isb alone", samples=len(added)).rows
    assert row.within_noise == is_noise


def test_a_core_that_is_slow_to_wake_does_not_shorten_the_samples(monkeypatch):
    clock = types.SimpleNamespace(now=0, perf_counter=lambda: clock.now)

    def sample(kernel, variant, rounds, *rest):
        ns = 300 + 5 * rounds  # Reading the clock, and the loop.
        clock.now += ns / 1e9 + 0.003 * bool(rounds)
        return [Tally(ns, ns, ns, rounds, 0)]

    monkeypatch.setattr(_bench, "time", clock)
    monkeypatch.setattr(_bench, "sample", sample)
    (row,) = lab.bench("lock mutex uncontended", samples=3).rows
    assert row.median_ns == pytest.approx(5, rel=0.02)


def report_of(*rows):
    return lab.BenchReport(
        lab.info(),
        tuple(lab.Timing("barrier", name, "alone", "dmb", *figures) for name, *figures in rows),
    )


def test_compare_respects_spread_and_noise():
    before = report_of(
        ("same", 10, 1), ("slower", 10, 1), ("noise", 0.1, 1, True), ("gone", 1, 0.1)
    )
    after = report_of(
        ("same", 11.5, 1), ("slower", 20, 1), ("noise", 0.5, 1, True), ("new", 1, 0.1)
    )
    pairs = lab.compare(before, after)
    assert [(pair.ratio, pair.differs) for pair in pairs] == [(1.15, False), (2, True)] + [
        (None, False)
    ] * 3


@pytest.mark.parametrize("suffix", ["png", "svg"])
def test_plots(suffix, tmp_path):
    pytest.importorskip("matplotlib")
    report = report_of(("dmb ish", 10, 1), ("isb", 0.1, 1, True))
    emulated = dataclasses.replace(
        report, machine=dataclasses.replace(report.machine, emulator="qemu-arm")
    )
    emulated.plot(str(tmp_path / f"plot.{suffix}"))
    assert (b"PNG" if suffix == "png" else CAVEAT.encode()) in (
        tmp_path / f"plot.{suffix}"
    ).read_bytes()


def test_mistakes_are_caught_before_the_run(tmp_path, capsys):
    (tmp_path / "other.json").write_text('{"format": 1}')
    for arguments, complaint in [
        (["bench", "dmb typo"], "no row matches"),
        (["bench", "--plot", "picture.gif"], ".png or .svg"),
        (["bench", "--json", str(tmp_path / "missing/a.json")], "cannot write"),
        (["bench", "--json", "--csv"], "cannot both"),
        (["bench", "--samples=0"], "samples must be"),
        (["litmus", "--cores=0,0"], "different"),
        (["compare", *[str(tmp_path / "other.json")] * 2], "other.json is not the JSON"),
    ]:
        assert main(arguments) == 1 and complaint in capsys.readouterr().err


@pytest.mark.python_alone
def test_ctrl_c_stops_a_run():
    script = """if True:
        import signal
        from armsync import _cli
        from armsync.lab import _bench
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
        def announce(*arguments, sample=_bench.sample):
            _bench.sample = sample
            print(flush=True)
            return sample(*arguments)
        _bench.sample = announce
        exit(_cli.main(["bench", "--samples=9999"]))
    """
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        try:
            run.stdout.readline()
            run.send_signal(signal.SIGINT)
            assert (run.wait(PATIENCE), run.stderr.read()) == (130, b"")
        finally:
            run.kill()
