"""Libraries from PyPI, unchanged, under `armsync run`. Those that ship tests have them run."""

import re
import shutil
from pathlib import Path

import pytest

from support import python

pytestmark = [pytest.mark.libraries, pytest.mark.timeout(900)]

PINNED = """aiomultiprocess==0.9.1 cloudpickle==3.1.3 dill==0.4.1 emcee==3.1.6 joblib==1.6.0
    loguru==0.8.0 mpire==2.10.2 scipy==1.17.1"""
PROGRAM = Path(__file__).with_name("library_program.py")
SUITES = {
    "aiomultiprocess": (
        [
            *(f"aiomultiprocess.tests.{part}" for part in ("core", "pool", "scheduler")),
            "-k",  # These give a spawned child half a second, which a busy machine may not keep to.
            "not test_pool_worker_",
        ],
        25,
    ),
    "joblib": (
        [
            "joblib.test.test_parallel",
            "joblib.test.test_memmapping",
            "-k",  # These start a Python of their own, with a PYTHONPATH that leaves joblib out.
            "not (sent_to_parent or many_parallel_calls or child_raises_parent)",
        ],
        600,
    ),
    "scipy": (
        [
            "scipy._lib.tests.test__util",
            "scipy.integrate.tests.test__quad_vec",
            "scipy.optimize.tests.test__differential_evolution",
            "scipy.optimize.tests.test__numdiff",
            "scipy.optimize.tests.test__shgo",
            "-k",
            "mapwrapper or pool or parallel or workers",
        ],
        8,
    ),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    site = tmp_path_factory.mktemp("libraries")
    python("-m", "pip", "install", "-q", "--target", site, *PINNED.split(), timeout=600)
    folder = tmp_path_factory.mktemp("elsewhere")  # Away from this project's settings for pytest.
    yield lambda *arguments: python(*arguments, cwd=folder, timeout=800, PYTHONPATH=str(site))
    shutil.rmtree(site)


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_program_gives_the_same_results_and_runs_on_armsync(run, method):
    *theirs, their_use = run(PROGRAM, method).stdout.splitlines()
    *ours, our_use = run("-m", "armsync", "run", PROGRAM, method).stdout.splitlines()
    assert ours == theirs and len(ours) == 8
    assert (their_use, our_use) == ("False", "True")


@pytest.mark.parametrize("library", SUITES)
def test_its_own_tests_pass(run, library):
    arguments, least = SUITES[library]
    arguments = ["-m", "pytest", "-q", "-p", "no:cacheprovider", "--pyargs", *arguments]
    done = run("-m", "armsync", "run", *arguments)
    summary = re.search(r"(\d+) passed", done.stdout + done.stderr)
    print(library, summary[0])
    assert int(summary[1]) >= least
