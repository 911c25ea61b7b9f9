"""One row of the results of `bench`."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

_SMALLEST_SPREAD_NS = 0.1  # Below one cycle, a loop's alignment matters as much as what is in it.


@dataclass(frozen=True)
class Timing:
    """One row. Times are per operation; 4 samples in 5 lie within the spread of the median."""

    group: str
    name: str
    context: str
    executes: str
    median_ns: float | None = None
    spread_ns: float | None = None
    within_noise: bool = False  # The samples do not stand clear of the empty loop's.
    samples: int = 0
    cpu_cores: float | None = None  # Locks: CPU time over wall time.
    failure_rate: float | None = None  # The share of exclusive stores that failed.
    skipped: str | None = None  # The reason.
    cycles: float | None = None  # Barriers, accesses and sequences, if the kernel counts them.
    speedup: float | None = None  # A race of the library: multiprocessing's time over armsync's.


def median_and_spread(times: Sequence[float]) -> tuple[float, float]:
    cuts = statistics.quantiles(times, n=20, method="inclusive")
    median = statistics.median(times)
    return median, max(cuts[17] - median, median - cuts[1], _SMALLEST_SPREAD_NS)


def is_noise(added: Sequence[float]) -> bool:
    """Whether times from which the empty loop is subtracted could be zero.

    Only the low side counts, since slow samples are no sign that something is free.
    """
    tenth_percentile = statistics.quantiles(added, n=10, method="inclusive")[0]
    return tenth_percentile <= 0 or statistics.median(added) <= _SMALLEST_SPREAD_NS
