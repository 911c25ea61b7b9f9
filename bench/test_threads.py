import json
import os
import subprocess
from pathlib import Path

import pythons
import report
from report import FASTEST

OURS = {
    "two threads": {"one thread": 1.7},
    "Queue": {"queue.Queue": 3},
    "Mutex": {FASTEST: 1},
    "AtomicInt": {FASTEST: 1},
}


def test_with_no_gil():
    python = pythons.free_threaded("atomicshm", "cereggii")
    site = pythons.build_for(python, "bench-threads")
    command = [python, Path(__file__).with_name("threads.py")]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(site)})
    for work, rounds in json.loads(output).items():
        ours = {name: OURS[name] for name in rounds if name in OURS}
        report.races.append(report.Race(work, rounds, ours))
    assert report.races
