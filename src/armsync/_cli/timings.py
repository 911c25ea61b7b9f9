"""The tables of bench."""

import dataclasses
import itertools
from collections.abc import Iterator

from rich.bar import Bar
from rich.table import Table

from .. import lab
from ..lab._plan import core_pairs
from .output import can_print, printable, table

_BAR_WIDTH = 12
_WIDEST_MATRIX = 12  # Cores. The pairs of more are listed.


def _plus_minus() -> str:
    return "±" if can_print("±") else "+-"


def figure(row: lab.Timing | None) -> str:
    if row is None or row.median_ns is None or row.spread_ns is None:
        return "skipped" if row else "-"
    digits = 1 if row.median_ns < 100 else 0
    if row.within_noise:
        return f"noise {_plus_minus()}{row.spread_ns:.{digits}f}"
    return f"{row.median_ns:.{digits}f} {_plus_minus()}{row.spread_ns:.{digits}f}"


def _remark(row: lab.Timing) -> str:
    if row.failure_rate is not None:
        return f"{row.failure_rate:.1%} of stores fail"
    if row.cycles is not None and not row.within_noise:
        return f"{row.cycles:.1f} cycles"
    return "" if row.cpu_cores is None else f"CPU {row.cpu_cores:.0%}"


def _bars(group: str, rows: list[lab.Timing]) -> Table:
    remarks, executes = any(map(_remark, rows)), group != "asm"
    how = "waits by" if group == "lock" else "executes"
    result = table(group, "", *[how] * executes, ">ns", "", *[""] * remarks)
    longest = max((row.median_ns or 0) for row in rows) or 1
    for row in rows:
        bar = Bar(longest, 0, 0 if row.within_noise else row.median_ns or 0, width=_BAR_WIDTH)
        if not can_print("█▏"):
            bar = "#" * round(_BAR_WIDTH * bar.end / longest)  # type: ignore[assignment]
        names = printable(row.name), row.context, *[row.executes] * executes
        result.add_row(*names, figure(row), bar, *[_remark(row)] * remarks)
    return result


def _matrix(cores: list[int], pairs: dict[tuple[int, int], lab.Timing]) -> Table:
    result = table("latency, ns", *(f">core {core}" for core in cores))
    for core in cores:
        result.add_row(f"core {core}", *(figure(pairs.get((core, other))) for other in cores))
    return result


def _duration(row: lab.Timing) -> str:
    """The races span six orders of magnitude."""
    if row.median_ns is None or row.spread_ns is None:
        return figure(row)
    units = (("ms", 1e6), ("µs" if can_print("µ") else "us", 1e3))
    unit, size = next((each for each in units if row.median_ns >= each[1]), ("ns", 1))
    scaled = dataclasses.replace(
        row, median_ns=row.median_ns / size, spread_ns=row.spread_ns / size
    )
    return f"{figure(scaled)} {unit}"


def _races(rows: list[lab.Timing]) -> Table:
    result = table("library", ">armsync", ">multiprocessing", ">times as fast")
    for ours, theirs in zip(rows[::2], rows[1::2], strict=True):
        speedup = "" if ours.speedup is None else f"{ours.speedup:.2f}"
        result.add_row(ours.name, _duration(ours), _duration(theirs), speedup)
    return result


def tables(report: lab.BenchReport) -> Iterator[Table | str]:
    """One for each group, and a key to them."""
    cores, pairs = core_pairs(report.rows) if report.every_pair else ([], {})
    for group, rows in itertools.groupby(report.rows, lambda row: row.group):
        if group == "library":
            yield _races(list(rows))
        elif group == "latency" and 0 < len(cores) <= _WIDEST_MATRIX:
            yield _matrix(cores, pairs)
        else:
            yield _bars(group, list(rows))
    noise = " Noise: not told apart from the empty loop."
    has_noise = any(row.within_noise for row in report.rows)
    yield f"Median {_plus_minus()} spread, per operation.{noise * has_noise}"
    if report.why_no_cycles:
        yield f"No cycles: {report.why_no_cycles}."
