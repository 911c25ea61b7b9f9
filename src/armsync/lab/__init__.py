"""What barriers cost on this machine, and which reorderings it shows. See docs/lab.md."""

from ._bench import bench
from ._conditions import Conditions, conditions
from ._library import bench_library
from ._litmus import LitmusReport, LitmusResult, litmus
from ._machine import Machine, info
from ._report import BenchReport, Comparison, compare
from ._sensors import Reading
from ._timing_row import Timing

__all__ = [
    "BenchReport",
    "Comparison",
    "Conditions",
    "LitmusReport",
    "LitmusResult",
    "Machine",
    "Reading",
    "Timing",
    "bench",
    "bench_library",
    "compare",
    "conditions",
    "info",
    "litmus",
]
