"""Starting qemu, relaying what the guest says, and ending qemu whatever happens."""

import binascii
import collections
import contextlib
import os
import select
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from . import debian, guest, image
from .models import Machine

# Once booted, the guest speaks every few seconds. Time that qemu waits for a core is not counted.
LONGEST_SILENCE = 300

BOOT_OPTIONS = [
    *("console=ttyAMA0", "quiet", "panic=-1", "oops=panic"),
    "iomem=relaxed",  # Lets /dev/mem reach devices that have a driver.
    # For speed. qemu translates code afresh at each new address, and empties its TLB whenever
    # the kernel switches page tables, which its hardening does at every system call.
    *("norandmaps", "nokaslr", "mitigations=off", "init_on_alloc=0", "cryptomgr.notests"),
]
ENVIRONMENT = {
    "LANG": "C.UTF-8",
    "PYTHONUNBUFFERED": "1",  # Or a fatal signal would lose what was printed before it.
    # pytest would otherwise compile all of Hypothesis afresh, to rewrite its assertions.
    "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    "PYTEST_PLUGINS": "pytest_timeout",
    "PYTEST_TIMEOUT": "900",  # A machine's clock runs on while the host gives it no core.
}


class MachineError(Exception):
    """The machine failed, as opposed to the program that it ran."""


def _require(machine: Machine) -> None:
    tools = {machine.qemu: "qemu-system-arm", "cpio": "cpio", "setpriv": "util-linux"}
    if missing := [package for tool, package in tools.items() if not shutil.which(tool)]:
        sys.exit(f"The machines need more tools: sudo apt install {' '.join(missing)}")


@contextlib.contextmanager
def _started(machine: Machine, commands: list[list[str]]) -> Iterator[subprocess.Popen[bytes]]:
    _require(machine)
    ours = {name: value for name, value in os.environ.items() if name.startswith("ARMSYNC_")}
    environment = ENVIRONMENT | ours | {"ARMSYNC_MACHINE": machine.name}
    command = [machine.qemu, *machine.board, *debian.kernel_options(machine.kernel)]
    command += ["-append", " ".join([*BOOT_OPTIONS, *machine.boot_options])]
    command += ["-nic", "none", "-display", "none", "-monitor", "none", "-no-reboot"]
    command += ["-serial", "stdio"]
    # The kernel kills qemu when this thread ends. The shell covers a death before that was set.
    tether = ["setpriv", "--pdeathsig=KILL", "sh", "-c", f'[ $PPID = {os.getpid()} ] && exec "$@"']
    with tempfile.TemporaryFile(dir=debian.CACHE) as initramfs:
        image.write(initramfs, machine.target, commands, environment)
        qemu = subprocess.Popen(
            [*tether, "sh", *command, "-initrd", f"/dev/fd/{initramfs.fileno()}"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            pass_fds=[initramfs.fileno()],
        )
    with qemu:
        try:
            yield qemu
        finally:
            qemu.kill()


def _time_kept_waiting(pid: int) -> float:
    """The most seconds that any thread of a process has spent ready to run, but without a core."""
    waits = [0]
    for statistics in Path(f"/proc/{pid}/task").glob("*/schedstat"):
        with contextlib.suppress(OSError):  # The thread has ended.
            waits.append(int(statistics.read_text().split()[1]))
    return max(waits) / 1e9


class _Port:
    """The host's end of the serial port."""

    def __init__(self, qemu: subprocess.Popen[bytes], stdin: int | None) -> None:
        self._from_guest, self._to_guest = qemu.stdout.fileno(), qemu.stdin.fileno()
        self._pid, self._stdin, self._wants_input = qemu.pid, stdin, False
        self._console: collections.deque[bytes] = collections.deque(maxlen=60)

    def _failure(self, what: str) -> MachineError:
        console = b"\n".join(self._console).decode(errors="replace")
        return MachineError(f"{what}. Its console said:\n{console}" if console else what)

    def _pass_input(self) -> None:
        data = b"" if self._stdin is None else os.read(self._stdin, guest.CHUNK)
        with contextlib.suppress(BrokenPipeError):  # The next read says what became of qemu.
            os.write(self._to_guest, binascii.b2a_base64(data))
        self._wants_input = False

    def _lines(self, time_limit: float) -> Iterator[bytes]:
        rest, started, silence = b"", time.monotonic(), 0
        while time.monotonic() - started < time_limit:
            if self._wants_input and self._stdin is None:
                self._pass_input()
            sources = [self._from_guest, *([self._stdin] if self._wants_input else [])]
            # Silence is counted in steps, so that time spent stopped by Ctrl-Z is left out.
            ready = select.select(sources, [], [], 1)[0]
            if self._stdin in ready:
                self._pass_input()
            if self._from_guest in ready:
                if not (data := os.read(self._from_guest, 65536)):
                    raise self._failure("qemu ended early")
                *lines, rest = (rest + data).split(b"\n")
                silence = 0
                yield from lines
            elif not ready:
                if not silence:
                    waited = _time_kept_waiting(self._pid)
                silence += 1
                if silence - (_time_kept_waiting(self._pid) - waited) >= LONGEST_SILENCE:
                    raise self._failure(f"the machine has been silent for {silence} s")
        raise self._failure(f"the machine was still running after {time_limit:.0f} s")

    def messages(self, time_limit: float) -> Iterator[tuple[bytes, bytes]]:
        for line in self._lines(time_limit):
            noise, _, message = line.partition(guest.MARK)
            try:
                kind, data = message[:1], binascii.a2b_base64(message[1:], strict_mode=True)
            except binascii.Error:  # The kernel has printed into the middle of it.
                kind, noise = b"", line
            if noise.strip():
                self._console.append(noise.rstrip())
            if b"Kernel panic" in noise:
                raise self._failure("the kernel panicked")
            if message and not kind:
                raise self._failure("the kernel interrupted the program's output")
            self._wants_input |= kind == guest.WANTS_INPUT
            yield kind, data


def run(
    machine: Machine,
    commands: list[list[str]],
    stdout: BinaryIO,
    stderr: BinaryIO,
    *,
    stdin: int | None = None,
    time_limit: float = float("inf"),
) -> Iterator[int]:
    """Boot, and run Python with each list of arguments. Yield each one's status as it ends."""
    outputs, left = {guest.STDOUT: stdout, guest.STDERR: stderr}, len(commands)
    with _started(machine, commands) as qemu:
        for kind, data in _Port(qemu, stdin).messages(time_limit):
            if kind in outputs:
                outputs[kind].write(data)
                outputs[kind].flush()
            elif kind == guest.EXITED:
                yield int(data)
                if not (left := left - 1):
                    return
