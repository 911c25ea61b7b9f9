"""The results of `bench`, as data, JSON and CSV, and comparing two runs."""

import math
from dataclasses import dataclass
from typing import Self

from ._conditions import Conditions
from ._forms import as_csv, as_json, from_json
from ._machine import Machine
from ._timing_row import Timing


def _check_figures(index: int, row: Timing) -> None:
    if row.skipped is None and None in (row.median_ns, row.spread_ns):
        raise ValueError(f"rows[{index}] was not skipped, but lacks its median_ns or spread_ns")
    if (row.spread_ns or 0) < 0:
        raise ValueError(f"rows[{index}].spread_ns is negative")


@dataclass(frozen=True)
class BenchReport:
    """A run of `bench` or `bench_library`."""

    machine: Machine
    rows: tuple[Timing, ...]
    conditions: Conditions | None = None  # None if the report is from before they were recorded.
    every_pair: bool = False  # Whether the latency rows are a matrix of cores.
    why_no_cycles: str | None = None

    def to_json(self) -> str:
        return as_json(
            self.machine,
            self.rows,
            self.conditions,
            every_pair=self.every_pair,
            why_no_cycles=self.why_no_cycles,
        )

    def to_csv(self) -> str:
        return as_csv(self.machine, self.rows, self.conditions)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read what to_json wrote. ValueError if it is anything else."""
        try:
            report: Self = from_json(text, cls)
            for index, row in enumerate(report.rows):
                _check_figures(index, row)
        except ValueError as error:
            raise ValueError(f"not the JSON of `armsync bench`: {error}") from None
        return report

    def plot(self, path: str) -> None:
        """Draw the rows into a .png or .svg file. Needs the `plot` extra."""
        from . import _plot

        _plot.draw(self.machine, self.rows, path, self.every_pair, self.conditions)


@dataclass(frozen=True)
class Comparison:
    """One row of two runs. A side is None if that run lacks the row."""

    before: Timing | None
    after: Timing | None
    ratio: float | None  # After over before, if both are above noise.
    differs: bool  # The medians are further apart than the two spreads together.


def _compare_row(before: Timing | None, after: Timing | None) -> Comparison:
    if not before or not after or before.median_ns is None or after.median_ns is None:
        return Comparison(before, after, None, False)
    clear = not before.within_noise and not after.within_noise and before.median_ns > 0
    allowed = (before.spread_ns or 0) + (after.spread_ns or 0)
    ratio = after.median_ns / before.median_ns if clear else None
    if ratio is not None and not math.isfinite(ratio):
        ratio = None
    return Comparison(before, after, ratio, abs(after.median_ns - before.median_ns) > allowed)


def compare(before: BenchReport, after: BenchReport) -> tuple[Comparison, ...]:
    """Pair up the rows of two runs."""
    old, new = (
        {(row.group, row.name, row.context): row for row in run.rows} for run in (before, after)
    )
    return tuple(_compare_row(old.get(key), new.get(key)) for key in old | new)
