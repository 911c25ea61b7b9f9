"""The C library against its C and C++ peers, in a program with no Python in it.

It needs Debian's libboost-dev, libiceoryx-binding-c-dev and iceoryx.
"""

import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from measure import calibrated


@pytest.fixture(scope="module")
def contenders(tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "race"
    config = subprocess.check_output(
        [sys.executable, "-m", "armsync", "config", "--cflags", "--libs", "--shared"], text=True
    )
    headers = [f"-isystem{path}" for path in Path("/usr/include/iceoryx").glob("v*")]
    assert headers, __doc__
    source, peers = (
        Path(__file__).with_name("c") / "race.cpp",
        ["-liceoryx_binding_c", "-lrt", "-pthread"],
    )
    subprocess.run(
        ["c++", "-std=c++17", "-O2", *headers, source, *shlex.split(config), *peers, "-o", program],
        check=True,
    )

    def contender(work, name):
        return calibrated(
            lambda count: float(subprocess.check_output([program, work, name, str(count)])), 2000
        )

    return lambda work, *names: {name: contender(work, name) for name in names}


@pytest.fixture
def iceoryx_daemon():
    with subprocess.Popen(["iox-roudi"], stdout=subprocess.PIPE, text=True) as daemon:
        assert any("ready" in line for line in daemon.stdout), "its daemon did not start"
        yield
        daemon.terminate()


def test_a_mutex(race, contenders):
    robust = "glibc's robust mutex"
    race(
        "C: lock and unlock, uncontended",
        contenders("lock", "Mutex", robust),
        {"Mutex": {robust: 1}},
    )


OURS, QUEUES = ["Queue", "SpscQueue"], ["POSIX", "Boost.Interprocess"]


def test_a_stream(race, contenders):
    targets = dict.fromkeys(OURS, dict.fromkeys(QUEUES, 10))
    race("C: 64 B, one to one", contenders("stream", *OURS, *QUEUES), targets)


def test_a_round_trip(race, contenders, iceoryx_daemon):
    iceoryx = ["iceoryx", "iceoryx polling"]
    targets = dict.fromkeys(OURS, dict.fromkeys(iceoryx, 1))
    race("C: round trip", contenders("trip", *OURS, *QUEUES, *iceoryx), targets)
