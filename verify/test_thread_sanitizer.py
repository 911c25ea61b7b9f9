"""The scenarios on real threads and futexes, with the C11 backend, under ThreadSanitizer."""

import subprocess

import drivers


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
