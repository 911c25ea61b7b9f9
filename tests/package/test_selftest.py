"""armsync selftest: its report, and how it ends. test_selftest_faults.py has faults in the core."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import types
from pathlib import Path

import pytest

import armsync
from armsync._cli import main
from armsync.lab import _kernels, _litmus, _selftest
from armsync.lab._litmus_tests import TESTS
from armsync.lab._selftest import children, recovery, report
from support import PATIENCE, hang, two_cores


@pytest.fixture
def selftest(capsys):
    def run(*arguments, status=0):
        found = main(["selftest", "--seconds=0", *arguments])
        printed = capsys.readouterr()
        assert found == status, printed.out + printed.err
        return json.loads(printed.out) if "--json" in arguments else printed

    return run


@pytest.mark.timeout(600)
def test_every_check_passes(selftest, tmp_path):
    printed = selftest("--seconds=1", f"--json={tmp_path}/report.json")
    document = json.loads((tmp_path / "report.json").read_text())
    checks = document["checks"]
    assert document["passed"] and document["machine"]["backend"] == armsync.backend()
    assert all(check["rounds"] for check in checks if check["status"] == "passed")
    assert {check["group"] for check in checks if check["status"] != "passed"} <= {"litmus"}
    assert {check["name"].split()[0] for check in checks if check["group"] == "stress"} >= {
        *("Mutex", "RecursiveMutex", "Semaphore", "BoundedSemaphore", "SpinMutex", "SpinSemaphore"),
        *("RWLock", "Event", "Event.clear", "Condition", "Barrier", "AtomicInt"),
        *("SpscQueue", "Queue", "JoinableQueue", "SpscQueue/elastic", "Queue/elastic", "Stack"),
        *("Service", "BoundedSemaphore/recover"),
    }
    assert f"[{len(checks)}/{len(checks)}] recovery" in printed.err
    lines = printed.out.splitlines()
    assert lines[0] == f"armsync {document['version']} selftest" and "PASSED" in lines[-1]


def test_one_core_is_a_limit_and_no_fault(selftest):
    core = f"--cores={min(os.sched_getaffinity(0))}"
    document = selftest("MP", "stress SpinMutex", core, "--json")
    assert [check["status"] for check in document["checks"]] == ["skipped", "passed"]
    limits = " ".join(document["not_shown"])
    assert "With one core" in limits and "Skipped litmus MP" in limits and "left out" in limits
    assert "NOTHING RAN" in selftest("litmus", core, status=1).out


@two_cores
@pytest.mark.parametrize("architecture", ["x86_64", "aarch64"])
@pytest.mark.parametrize("reorders", [False, True])
def test_it_says_what_the_cpu_could_not_show(architecture, reorders, selftest, monkeypatch):
    def sample(kernel, variant, *_):
        can_show = variant == TESTS["SB"].variant or architecture == "aarch64"
        shows = reorders and kernel == "litmus_none" and can_show
        return [_kernels.Tally(0, 0, 0, 10, shows)]

    monkeypatch.setattr(_litmus, "sample", sample)
    monkeypatch.setattr(_litmus, "is_allowed", lambda *_: True)
    monkeypatch.setattr(report.platform, "machine", lambda: architecture)
    limits = " ".join(selftest("SB", "MP", "--json")["not_shown"])
    assert ("strongly ordered" in limits) == (architecture == "x86_64")
    assert "fewer than 1,000 rounds" in limits
    assert ("The control" in limits) == (not reorders)
    assert ("MP with no barrier" in limits) == (architecture == "aarch64" and not reorders)


@two_cores
def test_a_forbidden_outcome_is_a_fault(selftest, monkeypatch):
    def sample(kernel, *_):
        return [_kernels.Tally(0, 0, 0, 10, kernel == "litmus_seq_cst")]

    monkeypatch.setattr(_litmus, "sample", sample)
    lines = selftest("LB", status=1).out.splitlines()
    assert lines[-1].startswith("FAILED: 1 of 1 check,")
    assert lines[lines.index("Faults:") + 1].startswith("- litmus LB: forbidden with seq_cst")


@pytest.mark.parametrize(
    ("misdeed", "detail"),
    [
        (lambda: signal.raise_signal(signal.SIGKILL), "died of signal 9"),
        (lambda: os._exit(0), "exited with status 0"),
        (lambda: 1 / 0, "ZeroDivisionError('division by zero') at test_selftest.py"),
        (hang, "hung for"),
    ],
    ids=["signal", "exit", "exception", "hang"],
)
def test_a_check_that_goes_wrong_is_a_fault_and_the_next_runs(
    misdeed, detail, selftest, monkeypatch
):
    monkeypatch.setattr(recovery, "_condition", misdeed)
    monkeypatch.setattr(recovery, "_stack", lambda: None)
    if misdeed is hang:
        real = children._has_news
        waits = iter([0])
        monkeypatch.setattr(children, "_has_news", lambda c, usual: real(c, next(waits, usual)))
    first, second = selftest("recovery Condition", "recovery Stack", "--json", status=1)["checks"]
    assert (first["status"], second["status"]) == ("failed", "passed") and detail in first["detail"]


def test_a_queue_that_loses_an_item_is_a_fault(selftest, monkeypatch):
    class Leaky(armsync.Queue):
        def put(self, item):
            if item != recovery._item(0):
                super().put(item)

    monkeypatch.setattr(armsync, "Queue", Leaky)
    monkeypatch.setattr(recovery.random, "uniform", lambda *_: PATIENCE)
    assert "an item was torn, lost" in selftest("recovery Queue", status=1).out


@pytest.mark.parametrize("overhead", [0, 0.5, 3])
def test_the_time_is_shared_out_on_a_machine_of_any_speed(overhead, selftest, monkeypatch):
    """The clock is the test's own, and each check takes `overhead` beyond its share."""
    shares, clock = [], types.SimpleNamespace(now=0)
    clock.monotonic = lambda: clock.now

    def supervise(check, share):
        shares.append(share / (check.weight or 1))
        clock.now += share + overhead
        return _selftest.Result(check.group, check.name, "passed", 1, share + overhead, None), ()

    monkeypatch.setattr(_selftest, "time", clock)
    monkeypatch.setattr(_selftest, "supervise", supervise)
    seconds = selftest("--seconds=60", "--json")["seconds"]
    assert seconds == pytest.approx(max(60, 30 + overhead * len(shares)), rel=0.1)
    assert min(shares[4:]) > 0.5  # Past the litmus tests, which get no time on one core.


def test_mistakes_are_caught_before_the_run(selftest):
    for argument, complaint in [
        ("--seconds=-1", "seconds must be from 0"),
        ("--seconds=nan", "seconds must be from 0"),
        ("--cores=0,0", "different"),
        ("--json=/dev/null/report.json", "cannot write"),
        ("--json=", "cannot write"),
        ("Mutx", "no row matches"),
    ]:
        printed = selftest(argument, status=1)
        assert complaint in printed.err and len(printed.err.splitlines()) == 1


STUCK = """if True:
    import os, signal, sys
    import armsync
    from armsync import _cli

    def unlink(lock):  # By now a third process holds the named lock.
        print(lock.name, flush=True)
        signal.pause()

    armsync.Mutex.unlink = unlink
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    sys.exit(_cli.main(["selftest", "named"]))
"""


@pytest.mark.parametrize(
    "ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL], ids=lambda s: s.name
)
def test_nothing_outlives_it(ending):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", STUCK], process_group=0, **pipes) as run:
        path = Path("/dev/shm", run.stdout.readline().strip())
        try:
            assert path.is_file()
            (os.kill if ending == signal.SIGKILL else os.killpg)(run.pid, ending)
            # The pipes end only when all three processes have.
            assert run.communicate(timeout=PATIENCE) == ("", "")
            if ending != signal.SIGKILL:
                assert (run.returncode, path.exists()) == (128 + ending, False)
        finally:
            run.kill()
            with contextlib.suppress(OSError):
                path.unlink()
