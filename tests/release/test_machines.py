"""tools/arm-machine: one real boot, then a stand-in for qemu that fails in each way."""

import os
import select
import signal
import subprocess
import sys

import pytest

from support import PATIENCE, ROOT, wait_until

pytestmark = pytest.mark.rig

TOOL = ROOT / "tools/arm-machine"

# Runs the tool with nothing fetched or packed, and with little patience.
WITHOUT_IMAGES = f"""
import runpy, sys
sys.path.insert(0, {str(TOOL.parent)!r})
from machine import debian, emulator, image
debian.CACHE.mkdir(parents=True, exist_ok=True)
debian.kernel_options, image.write = lambda kernel: [], lambda *arguments: None
emulator.LONGEST_SILENCE = int(sys.argv.pop())
runpy.run_path({str(TOOL)!r})
"""


@pytest.mark.timeout(3600)
def test_a_program_has_its_input_outputs_and_status_and_no_network(tmp_path):
    (tmp_path / "a script.py").write_text(
        "import os, sys\n"
        "sys.stdout.buffer.write(sys.stdin.buffer.read())\n"
        "networks = os.listdir('/sys/class/net')\n"
        "print(networks, sys.argv[1:], os.environ['ARMSYNC_X'], file=sys.stderr)\n"
        "os.abort()\n"
    )
    data = bytes(range(256)) * 300
    done = subprocess.run(
        [sys.executable, TOOL, "pi4", "a script.py", "it's", ""],
        input=data,
        cwd=tmp_path,
        env=os.environ | {"ARMSYNC_X": "é"},
        capture_output=True,
    )
    assert done.stderr.decode().splitlines()[-2:] == [
        """['lo'] ["it's", ''] é""",
        "arm-machine: pi4: Aborted",
    ]
    assert (done.returncode, done.stdout) == (128 + signal.SIGABRT, data)


@pytest.mark.parametrize("arguments", [[], ["pi6"], ["-c", "pass"]])
def test_a_wrong_machine_is_answered_with_the_right_ones(arguments):
    done = subprocess.run([sys.executable, TOOL, *arguments], capture_output=True, text=True)
    assert done.returncode == 1 and "pi-zero, pi2, pi3, pi3-32, pi4-32, pi4, pi5" in done.stderr


@pytest.fixture
def start_with(tmp_path):
    """Starts the tool on a shell script for a qemu. Returns it, and a pidfd of that script."""
    tools, pidfds = [], []

    def start(script, silence=PATIENCE):
        qemu, pid, go = (tmp_path / name for name in ("qemu-system-arm", "pid", "go"))
        os.mkfifo(go)
        qemu.write_text(f"#!/bin/sh\ntrap '' INT TERM\necho $$ >{pid}\nread x <{go}\n{script}\n")
        qemu.chmod(0o755)
        tools.append(
            subprocess.Popen(
                [sys.executable, "-c", WITHOUT_IMAGES, "pi2", str(silence)],
                env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"},
                stdin=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        pidfds.append(os.pidfd_open(int(wait_until(lambda: pid.exists() and pid.read_text()))))
        go.write_text("\n")
        return tools[-1], pidfds[-1]

    yield start
    for tool in tools:
        with tool:
            tool.kill()
    for pidfd in pidfds:
        os.close(pidfd)


def assert_ends(pidfd):
    ended = select.select([pidfd], [], [], PATIENCE)[0]
    if not ended:
        signal.pidfd_send_signal(pidfd, signal.SIGKILL)
    assert ended


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_qemu_ends_with_the_tool(start_with, number):
    tool, qemu = start_with("exec sleep 1000")
    tool.send_signal(number)
    assert tool.wait(PATIENCE) == -number
    assert_ends(qemu)


@pytest.mark.parametrize(
    ("script", "silence", "reason"),
    [
        ("echo 'last words: Kernel panic'; exec sleep 1000", PATIENCE, "the kernel panicked"),
        ("echo last words; exec sleep 1000", 5, "has been silent for"),
        ("echo last words >&2", PATIENCE, "qemu ended early"),
    ],
)
def test_a_machine_that_fails_is_ended_and_quoted(start_with, script, silence, reason):
    tool, qemu = start_with(script, silence)
    errors = tool.communicate(timeout=PATIENCE)[1]
    assert tool.returncode == 125 and reason in errors and "last words" in errors
    assert_ends(qemu)
