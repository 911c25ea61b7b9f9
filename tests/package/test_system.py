"""examples/system, as systemd would run it."""

import http.client
import os
import random
import re
import shutil
import subprocess
import sys

import pytest

import armsync
from lib.programs import build
from support import PATIENCE, ROOT, python, wait_until

pytestmark = pytest.mark.examples

PROGRAMS = ["camera", "detector", "preview", "sensor"]
CREATED_BY = {
    "camera": (armsync.Service, "exposure"),
    "detector": (armsync.Latest, "sighting"),
    "sensor": (armsync.Latest, "celsius"),
}


@pytest.fixture
def folder(name, tmp_path):
    """A copy whose objects have names of their own."""
    for file in filter(os.path.isfile, (ROOT / "examples/system").iterdir()):
        text = file.read_text().replace('"watch.', f'"{name}.')
        (tmp_path / file.name).write_text(text.replace("/opt/watch", str(tmp_path)))
    return tmp_path


class System:
    def __init__(self, folder, name):
        self.folder, self.name, self.running = folder, name, {}
        self.commands = {each: [sys.executable, f"{each}.py"] for each in PROGRAMS}
        self.commands["preview"].append("0")
        self.commands["sensor"] = build(folder / "sensor.c", folder)

    def start(self, program):
        quiet = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen(self.commands[program], cwd=self.folder, env=quiet, **pipes)
        self.running[program] = process
        if program == "preview":
            self.port = int(process.stdout.readline().rstrip("/\n").rpartition(":")[2])
        else:
            cls, suffix = CREATED_BY[program]
            cls.open(f"{self.name}.{suffix}", PATIENCE)

    def kill(self, program):
        process = self.running.pop(program)
        process.kill()
        return process.communicate()[1], process.returncode

    def fetch(self, path):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            connection.request("GET", path)
            return connection.getresponse().read()
        finally:
            connection.close()

    def check(self):
        """Each program does something new."""
        for suffix in "sighting", "celsius":
            newest = armsync.Latest.open(f"{self.name}.{suffix}", PATIENCE)
            newest.wait(newest.version, PATIENCE)
        wait_until(lambda: re.search(rb"column \d+.*21\.\d C", self.fetch("/")))
        assert len(wait_until(lambda: self.fetch("/frame"))) == 26 + 480 * 640 * 3
        assert python("exposure.py", 50, cwd=self.folder).stdout == "the exposure is 33.0 ms\n"


@pytest.mark.parametrize("round_", range(3))
def test_it_starts_in_any_order_and_survives_each_kill(round_, folder, name):
    system = System(folder, name)
    try:
        print("the order is", order := random.sample(PROGRAMS, len(PROGRAMS)))
        for program in order:
            system.start(program)
        system.check()
        for program in order:
            assert system.kill(program) == ("", -9)
            if program == "camera":  # It comes back with other settings.
                source = folder / "camera.py"
                source.write_text(source.read_text().replace("Broadcast(2,", "Broadcast(3,"))
            system.start(program)
            system.check()
        assert "above 0 ms" in python("exposure.py", 0, cwd=folder, check=False).stderr
    finally:
        for program in [*system.running]:
            system.kill(program)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_units(folder):
    def verify():
        units = [folder / "watch.target", folder / "watch-sensor.service"]
        units += [folder / f"watch@{each}.service" for each in PROGRAMS[:3]]
        done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
        return done.returncode, "watch" in done.stderr

    assert verify() == (1, True)
    (folder / "venv/bin").mkdir(parents=True)
    for program in "venv/bin/python", "sensor":
        (folder / program).symlink_to(sys.executable)
    assert verify() == (0, False)
