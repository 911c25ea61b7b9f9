"""One row of the results of `bench`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """One row. Times are per operation; 4 samples in 5 lie within the spread of the median."""

    group: str
    name: str
    context: str
    executes: str
    median_ns: float | None = None
    spread_ns: float | None = None
    within_noise: bool = False  # With the empty loop subtracted, no more than the spread is left.
    samples: int = 0
    cpu_cores: float | None = None  # Locks: CPU time over wall time.
    failure_rate: float | None = None  # The share of exclusive stores that failed.
    skipped: str | None = None  # The reason.
