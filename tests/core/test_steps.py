import pytest

from support import ROOT, build_package, python


@pytest.mark.planted
@pytest.mark.timeout(1200)  # It compiles the project, which a Pi Zero takes its time over.
def test_a_peer_killed_or_stopped_at_any_step_harms_nobody(tmp_path):
    site = build_package(tmp_path, CFLAGS=f"-O1 -g0 -include {ROOT}/tests/core/steps.h")
    done = python(ROOT / "tests/core/stepping.py", timeout=None, PYTHONPATH=f"{site}:{ROOT}/tests")
    steps = dict(line.split(": ") for line in done.stdout.splitlines())
    assert len(steps) == 60 and min(map(int, steps.values())) >= 4
    for kind in ("Queue", "SpscQueue"):  # Those puts did add a slab, and give one back.
        plain = int(steps["Queue, new, put, SIGKILL"])
        assert all(int(steps[f"elastic {kind}, {a}, SIGKILL"]) > plain for a in ("grow", "shrink"))
    # Only there does a put have to give up its extent and jump.
    assert int(steps["Queue, at the end, put, SIGKILL"]) > int(steps["Queue, new, put, SIGKILL"])
