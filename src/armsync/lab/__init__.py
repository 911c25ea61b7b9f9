"""What barriers cost on this machine, and which reorderings it shows. See docs/lab.md."""

from ._bench import bench
from ._litmus import LitmusReport, LitmusResult, litmus
from ._machine import Machine, info
from ._report import BenchReport, Comparison, compare
from ._timing_row import Timing

__all__ = [
    "BenchReport",
    "Comparison",
    "LitmusReport",
    "LitmusResult",
    "Machine",
    "Timing",
    "bench",
    "compare",
    "info",
    "litmus",
]
