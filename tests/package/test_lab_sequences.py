"""`bench --asm`: a user's own instructions."""

import os
import platform
import signal
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from armsync import lab
from armsync._cli import main
from armsync.lab import _sequences
from support import MACHINE, PATIENCE, wait_until

ISA = "arm" if struct.calcsize("P") == 4 else platform.machine()
pytestmark = pytest.mark.skipif(
    bool(MACHINE) or ISA not in ("x86_64", "aarch64", "arm"), reason="needs a compiler for this ISA"
)

# Counts in the first word and in a scratch register, and traps if the register gets ahead. It also
# reads through the second address, and dirties the other scratch registers.
COUNTS = {
    "x86_64": "incl (%rdi); inc %eax; cmp (%rdi), %eax; jbe 1f; ud2\n1: mov (%rsi), %ecx; "
    + "; ".join(f"mov $-1, %{name}" for name in ("rcx", "rdx", "r8", "r9", "r10", "r11")),
    "aarch64": "ldr w3, [x0]; add w3, w3, #1; str w3, [x0]; add w2, w2, #1; cmp w2, w3; b.ls 1f\n"
    "udf #0; 1: ldr w3, [x1]; " + "; ".join(f"mov x{number}, #-1" for number in range(3, 8)),
    "arm": "ldr r3, [r0]; add r3, #1; str r3, [r0]; add r2, #1; cmp r2, r3; bls 1f\n"
    "udf #0; 1: ldr r3, [r1]; " + "; ".join(f"mvn r{number}, #0" for number in range(3, 8)),
}
# Marks the line that was stored to, and traps if it was marked already.
MARKS = {
    "x86_64": "cmpl $0, 4(%rsi); je 1f; ud2; 1: movl $1, 4(%rsi)",
    "aarch64": "ldr x2, [x1, #8]; cbz x2, 1f; udf #0; 1: str x1, [x1, #8]",
    "arm": "ldr r2, [r1, #4]; cmp r2, #0; beq 1f; udf #0; 1: str r1, [r1, #4]",
}
WILD_LOAD = {"x86_64": "mov (%rax), %eax", "aarch64": "ldr w3, [x2]", "arm": "ldr r3, [r2]"}
FOREVER = "1: jmp 1b" if ISA == "x86_64" else "1: b 1b"


@pytest.fixture(autouse=True)
def tidy(tmp_path, monkeypatch):
    """Uses the target's compiler, and checks that no file is left."""
    if compiler := os.environ.get("ARMSYNC_TARGET_CC"):
        monkeypatch.setenv("CC", compiler)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    yield
    assert list(tmp_path.iterdir()) == []


def test_a_sequence_runs_in_each_setting_beside_our_rows():
    report = lab.bench("isb alone", asm=[COUNTS[ISA]] * 2, samples=3)
    ours, *theirs = report.rows
    assert ours.name == "isb" and {row.name for row in theirs} == {COUNTS[ISA].replace("\n", "; ")}
    assert [row.context for row in theirs] == [
        "alone",
        "after a local store",
        "after a remote store",
    ]
    assert [row.samples for row in theirs[:2]] == [3, 3]
    assert lab.BenchReport.from_json(report.to_json()) == report


@pytest.mark.python_alone
def test_the_flag_repeats(capsys):
    assert main(["bench", "asm", "--asm", "nop", "--asm", "nop; nop", "--samples=3", "--csv"]) == 0
    names = [line.split(",")[1] for line in capsys.readouterr().out.splitlines()[1:]]
    assert names == ["nop"] * 3 + ["nop; nop"] * 3


@pytest.mark.parametrize("variant", [0, pytest.param(1, marks=pytest.mark.python_alone)])
def test_only_the_remote_loop_moves_from_line_to_line_and_no_baseline_has_the_sequence(variant):
    once = 1, [min(os.sched_getaffinity(0))], None
    with _sequences.running(MARKS[ISA]) as runner:
        assert runner.sample(False, 2, *once)[0].operations == 128
        assert runner.sample(True, variant, *once)[0].operations == 4
        with pytest.raises(ValueError, match=r"Illegal instruction.*This CPU lacks"):
            runner.sample(False, variant, *once)


@pytest.mark.python_alone
@pytest.mark.parametrize(
    ("sequence", "complaint"),
    [
        ("bogus", "'bogus' does not assemble: "),
        ("again: nop", "use numbered labels"),
        (".data; .dc.a nowhere; .text", "undefined"),
        (WILD_LOAD.get(ISA), "Segmentation fault"),
        (FOREVER, "did not end within"),
        (" ", "cannot be empty"),
    ],
    ids=["unknown", "label", "symbol", "fault", "endless", "empty"],
)
def test_a_bad_sequence_gets_one_line(sequence, complaint, monkeypatch, capsys):
    if sequence == FOREVER:
        monkeypatch.setattr(_sequences, "_PATIENCE", 0)
    assert main(["bench", "--asm", sequence]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line


@pytest.mark.python_alone
@pytest.mark.parametrize(
    ("compiler", "error", "complaint"),
    [
        ("no-such-cc -O2", FileNotFoundError, "no compiler 'no-such-cc'"),
        ("false", ValueError, "false cannot build for this Python"),
        ("true", ValueError, "cannot be loaded"),
        ("'cc", ValueError, "CC is not a command"),
    ],
)
def test_a_bad_compiler_is_named(compiler, error, complaint, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    with pytest.raises(error, match=complaint):
        lab.bench(asm="nop")


@pytest.mark.python_alone
@pytest.mark.parametrize("asm", [b"nop", None, [1]])
def test_a_sequence_is_text(asm):
    with pytest.raises(TypeError, match="asm must be a string"):
        lab.bench(asm=asm)


@pytest.mark.python_alone
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_an_endless_sequence_ends_with_the_command(number):
    def threads_of(pid):
        try:
            return len(os.listdir(f"/proc/{pid}/task"))
        except (FileNotFoundError, ProcessLookupError):
            return 0

    def spinning_child():
        children = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
        return next((pid for pid in children if threads_of(pid) > 1), None)

    command = [sys.executable, "-m", "armsync", "bench", "--asm", FOREVER]
    with tempfile.TemporaryDirectory() as folder:
        with subprocess.Popen(command, env=os.environ | {"TMPDIR": folder}) as run:
            try:
                child = wait_until(spinning_child)
                run.send_signal(number)
                run.wait(PATIENCE)
            finally:
                run.kill()
        wait_until(lambda: threads_of(child) <= 1)  # A zombie has one.
        assert number == signal.SIGKILL or os.listdir(folder) == []
