"""info, bench and compare."""

import argparse
import dataclasses
import itertools
from typing import Any

from rich.bar import Bar
from rich.table import Table

from .. import lab
from ..lab import _plot
from ..lab._forms import conditions_as_data
from .options import add_emulated, add_run_options, check_outputs
from .output import can_print, facts, printable, progress_bar, show, show_json, table
from .reports import conditions_of, heading, reasons, warn, warnings, write_report

_BAR_WIDTH = 12
_LARGEST_REPORT = 16 << 20  # Bytes. A run of every row writes under 100 KiB.


def _info(options: argparse.Namespace) -> int:
    machine, now = lab.info(emulated=options.emulated), lab.conditions()
    if options.json:
        show_json(
            dataclasses.asdict(machine) | {"caveat": machine.caveat} | conditions_as_data(now)
        )
        return 0
    granule = machine.reservation_granule
    no_granule = "none: no exclusives" if machine.backend == "x86_64" else "unknown"
    values = {
        "CPU": machine.cpu,
        "cores": " ".join(map(str, machine.cores)),
        "kernel": machine.kernel,
        "Python": machine.python,
        "backend": f"{machine.backend}, because {machine.backend_reason}",
        "LSE": "yes" if machine.lse else "no",
        "cache line": f"{machine.cache_line} bytes" if machine.cache_line else "unknown",
        "reservation granule": f"{granule} bytes" if granule else no_granule,
        "CP15 barriers": machine.cp15_barriers,
        "emulator": machine.caveat
        or ("none, as declared" if options.emulated is False else "none detected"),
    }
    show(facts(values | now.describe()), *warnings(now))
    return 0


def _plus_minus() -> str:
    return "±" if can_print("±") else "+-"


def _figure(row: lab.Timing | None) -> str:
    if row is None or row.median_ns is None or row.spread_ns is None:
        return "skipped" if row else "-"
    digits = 1 if row.median_ns < 100 else 0
    if row.within_noise:
        return f"noise {_plus_minus()}{row.spread_ns:.{digits}f}"
    return f"{row.median_ns:.{digits}f} {_plus_minus()}{row.spread_ns:.{digits}f}"


def _remark(row: lab.Timing) -> str:
    if row.failure_rate is not None:
        return f"{row.failure_rate:.1%} of stores fail"
    return "" if row.cpu_cores is None else f"CPU {row.cpu_cores:.0%}"


def _timings(group: str, rows: list[lab.Timing]) -> Table:
    remarks = any(map(_remark, rows))
    result = table(
        group, "", "waits by" if group == "lock" else "executes", ">ns", "", *[""] * remarks
    )
    longest = max((row.median_ns or 0) for row in rows) or 1
    for row in rows:
        bar = Bar(longest, 0, 0 if row.within_noise else row.median_ns or 0, width=_BAR_WIDTH)
        if not can_print("█▏"):
            bar = "#" * round(_BAR_WIDTH * bar.end / longest)  # type: ignore[assignment]
        result.add_row(
            row.name, row.context, row.executes, _figure(row), bar, *[_remark(row)] * remarks
        )
    return result


def _bench(options: argparse.Namespace) -> int:
    check_outputs(options)
    if options.plot is not None:
        _plot.check(options.plot)
    with progress_bar("Timing") as progress:
        report = lab.bench(
            options.filters,
            samples=options.samples,
            cores=options.cores,
            emulated=options.emulated,
            progress=progress,
        )
    if write_report(options, report):
        groups = itertools.groupby(report.rows, lambda row: row.group)
        show(heading(report.machine), *(_timings(group, list(rows)) for group, rows in groups))
        noise = "Noise: not told apart from the empty loop."
        show(f"Median {_plus_minus()} spread, per operation. {noise}")
        show(*reasons(report.rows), *conditions_of(report.conditions))
        show(*filter(None, [report.machine.caveat]))
    else:
        warn(report.conditions)
    if options.plot is not None:
        report.plot(options.plot)
    return 0


def _load(path: str) -> lab.BenchReport:
    with open(path, "rb") as file:
        text = file.read(_LARGEST_REPORT + 1)
    if len(text) > _LARGEST_REPORT:
        raise ValueError(f"{path} is too large to be the JSON of `armsync bench`")
    try:
        return lab.BenchReport.from_json(text)
    except ValueError as error:
        raise ValueError(f"{path} is {error}") from None


def _compare(options: argparse.Namespace) -> int:
    first, second = _load(options.first), _load(options.second)
    pairs = lab.compare(first, second)
    differences: tuple[str, ...] = ()
    if first.conditions and second.conditions:
        differences = first.conditions.differences(second.conditions)
    if options.json:
        machines = [
            dataclasses.asdict(run.machine)
            | {"caveat": run.machine.caveat}
            | (conditions_as_data(run.conditions) if run.conditions else {})
            for run in (first, second)
        ]
        rows = [dataclasses.asdict(pair) for pair in pairs]
        show_json({"machines": machines, "differences": differences, "rows": rows})
        return 0
    result = table("group", "name", "context", ">A, ns", ">B, ns", ">B/A", "")
    for pair in pairs:
        row = pair.before or pair.after
        assert row is not None
        names = map(printable, (row.group, row.name, row.context))
        ratio = "" if pair.ratio is None else f"{pair.ratio:.2f}"
        result.add_row(
            *names, _figure(pair.before), _figure(pair.after), ratio, "differs" * pair.differs
        )
    for letter, run in (("A", first), ("B", second)):
        show(f"{letter}: {heading(run.machine)}", *conditions_of(run.conditions))
    show(result, *map(printable, differences))
    show(f"{sum(p.differs for p in pairs)} of {len(pairs)} rows differ beyond their spreads.")
    return 0


def add_commands(commands: Any) -> None:
    info = commands.add_parser("info", help="describe this machine and the backend")
    info.add_argument("--json", action="store_true", help="print JSON")
    add_emulated(info)
    info.set_defaults(run=_info)

    bench = commands.add_parser("bench", help="time barriers, atomics and locks in native loops")
    add_run_options(
        bench,
        "barrier, access, contention, lock, latency, sharing, 'dmb ish remote'",
        "json",
        "csv",
    )
    bench.add_argument("--samples", type=int, default=31, metavar="N", help="per row (default 31)")
    bench.add_argument("--plot", metavar="FILE", help="draw a .png or .svg")
    bench.set_defaults(run=_bench)

    compare = commands.add_parser("compare", help="compare two runs of bench --json")
    compare.add_argument("first", metavar="A.json")
    compare.add_argument("second", metavar="B.json")
    compare.add_argument("--json", action="store_true", help="print JSON")
    compare.set_defaults(run=_compare)
