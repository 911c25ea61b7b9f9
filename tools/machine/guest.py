"""Runs the job inside a machine. Its standard input and output are the serial port.

The kernel prints there too, so each message is a line of its own: MARK, a letter, and base64.
The host answers WANTS_INPUT with a line of base64, which is empty at the end of its input.
"""

import binascii
import json
import os
import select
import sys
import time
import tty

MARK = b"\x1e"
STDOUT, STDERR, EXITED, WANTS_INPUT, ALIVE = b"o", b"e", b"x", b"i", b"a"
CHUNK = 2048  # In base64 this fits a terminal's buffer, and as it is, a pipe's.
HEARTBEAT = 2.0  # Seconds.


def send(kind: bytes, data: bytes = b"") -> None:
    sys.stdout.buffer.write(MARK + kind + binascii.b2a_base64(data))
    sys.stdout.buffer.flush()


def feed(stdin: int) -> None:
    """Copy the host's input to a pipe, in a process of its own, since either end may block."""
    if os.fork() == 0:
        try:
            send(WANTS_INPUT)
            while data := binascii.a2b_base64(sys.stdin.buffer.readline()):
                os.write(stdin, data)
                send(WANTS_INPUT)
        finally:
            os._exit(0)
    os.close(stdin)


def run(arguments: list[str], environment: dict[str, str], stdin: int) -> int:
    """Relay one Python's output, and return its status, which is negative for a signal."""
    (out, stdout), (err, stderr) = os.pipe(), os.pipe()
    actions = [(os.POSIX_SPAWN_DUP2, fd, n) for n, fd in enumerate([stdin, stdout, stderr])]
    python = sys.executable
    pid = os.posix_spawn(python, [python, *arguments], environment, file_actions=actions)
    # Its children may keep the pipes open, so the end is told by the process and not by them.
    kinds, ended = {out: STDOUT, err: STDERR}, os.pidfd_open(pid)
    while True:
        ready = select.select([out, err, ended], [], [], HEARTBEAT)[0]
        for pipe in set(ready) - {ended}:
            data = os.read(pipe, 1 << 20)  # All that it holds.
            for start in range(0, len(data), CHUNK // 2):
                send(kinds[pipe], data[start : start + CHUNK // 2])
        if ended in ready:
            return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        if not ready:
            send(ALIVE)


def main() -> None:
    tty.setraw(0)
    with open("/job/job.json") as file:
        job = json.load(file)
    time.clock_settime(time.CLOCK_REALTIME, job["time"])  # A Pi has no clock of its own.
    os.makedirs(job["folder"], exist_ok=True)
    os.chdir(job["folder"])
    environment = {"PATH": os.environ["PATH"], "HOME": "/root", **job["environment"]}
    stdin, writer = os.pipe()
    feed(writer)
    for arguments in job["commands"]:
        send(EXITED, str(run(arguments, environment, stdin)).encode())
    select.select([], [], [])  # One of the boards cannot power off, so the host ends them all.


if __name__ == "__main__":
    main()
