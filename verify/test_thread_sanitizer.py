"""The scenarios, and a user of the C library, on real threads under ThreadSanitizer."""

import os
import signal
import subprocess
import uuid
from pathlib import Path

import pytest

import drivers
import recipe


def run(program, runs, scale):
    # Older sanitizers cannot lay out their memory under the address randomization of newer kernels.
    return subprocess.run(
        ["setarch", "-R", program, str(runs), str(scale)], capture_output=True, text=True
    )


def test_no_race_is_found(tmp_path):
    program = drivers.build_threads(tmp_path)
    for runs, scale in ((50, 1), (1, 500)):
        done = run(program, runs, scale)
        assert (done.returncode, done.stderr) == (0, "")
        assert len(done.stdout.split()) > 90


def test_it_would_find_one(tmp_path):
    """The control: the same build, but not told of the barriers that locks rely on."""
    done = run(drivers.build_threads(tmp_path, "-U__SANITIZE_THREAD__"), 1, 1)
    assert "ThreadSanitizer: data race" in done.stderr


# The C library.


def build_peer(folder, *flags):
    flags = ["-g", "-O1", "-fsanitize=thread", "-Wno-tsan", *flags]
    settings = [f"PREFIX={folder}", f"BUILD={folder}/build", f"CFLAGS={' '.join(flags[:4])}"]
    recipe.run("make", "-j2", "install-lib", *settings)
    sources = ["tests/lib/peer.c", f"{folder}/lib/libarmsync.a"]
    recipe.run("gcc", *flags, f"-I{folder}/include", *sources, "-o", folder / "peer")
    return folder / "peer"


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return tmp_path_factory.mktemp("library")


def run_peer(peer, role, rounds):
    """Only the C11 backend's accesses are seen."""
    name, pipes = (
        f"armsync-verify-{uuid.uuid4().hex}",
        dict.fromkeys(["stdout", "stderr"], subprocess.PIPE),
    )
    command, environment = (
        ["setarch", "-R", peer, role, name, str(rounds)],
        os.environ | {"ARMSYNC_BACKEND": "c11", "TSAN_OPTIONS": "halt_on_error=1"},
    )
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:
        try:
            if process.stdout.readline() == "ready\n":
                process.send_signal(signal.SIGTERM)
            return process.communicate(timeout=600)[1], process.returncode
        finally:
            process.kill()
            for path in Path("/dev/shm").glob(f"{name}*"):
                path.unlink()


@pytest.mark.parametrize(
    ("role", "rounds"), [("threads", 3000), ("forks_beside_threads", 50), ("cancelling", 0)]
)
def test_no_race_is_found_in_the_c_library(library, role, rounds):
    assert run_peer(build_peer(library), role, rounds) == ("", 0)


def test_one_would_be_found_if_a_handle_had_no_lock(library):
    (library / "no_lock.c").write_text(
        "int __wrap_pthread_mutex_lock() { return 0; }\n"
        "int __wrap_pthread_mutex_unlock() { return 0; }\n"
    )
    wraps = "-Wl,--wrap=pthread_mutex_lock,--wrap=pthread_mutex_unlock"
    peer = build_peer(library, str(library / "no_lock.c"), wraps)
    assert "ThreadSanitizer: data race" in run_peer(peer, "threads", 300)[0]
