"""info, bench and compare."""

import argparse
import dataclasses
from typing import Any

from .. import lab
from ..lab import _plot
from ..lab._forms import conditions_as_data
from ..lab._kernels import Progress
from .options import add_emulated, add_run_options, check_outputs
from .output import facts, printable, progress_bar, show, show_json, table
from .reports import conditions_of, heading, reasons, warn, warnings, write_report
from .signals import tidy_signals
from .timings import figure, tables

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


def _measure(options: argparse.Namespace, progress: Progress | None) -> lab.BenchReport:
    shared = {"emulated": options.emulated, "progress": progress}
    if not options.library:
        if options.seconds is not None:
            raise ValueError("--seconds is for --library; other rows take --samples")
        shared |= {} if options.samples is None else {"samples": options.samples}
        return lab.bench(options.filters, cores=options.cores, asm=options.asm, **shared)
    if options.asm or options.samples is not None:
        raise ValueError("--library takes --seconds, and neither --samples nor --asm")
    shared |= {} if options.seconds is None else {"seconds": options.seconds}
    cores = None if options.cores == "all" else options.cores
    return lab.bench_library(options.filters, cores=cores, **shared)


def _bench(options: argparse.Namespace) -> int:
    check_outputs(options)
    if options.plot is not None:
        _plot.check(options.plot)
    with tidy_signals(), progress_bar("Timing") as progress:
        report = _measure(options, progress)
    try:
        if write_report(options, report):
            show(heading(report.machine), *tables(report))
            show(*map(printable, reasons(report.rows)), *conditions_of(report.conditions))
            show(*filter(None, [report.machine.caveat]))
        else:
            warn(report.conditions)
    finally:  # The output's reader may have left, as `head` does.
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
            *names, figure(pair.before), figure(pair.after), ratio, "differs" * pair.differs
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
        has_pairs=True,
    )
    bench.add_argument("--samples", type=int, metavar="N", help="per row (default 31)")
    bench.add_argument(
        "--asm",
        action="append",
        default=[],
        metavar="INSTRUCTIONS",
        help="time these too, as in 'dmb ishst; isb' (repeatable; docs/lab.md lists the registers)",
    )
    bench.add_argument(
        "--library", action="store_true", help="race armsync against multiprocessing instead"
    )
    bench.add_argument("--seconds", type=float, metavar="N", help="for --library (default 60)")
    bench.add_argument("--plot", metavar="FILE", help="draw a .png or .svg")
    bench.set_defaults(run=_bench)

    compare = commands.add_parser("compare", help="compare two runs of bench --json")
    compare.add_argument("first", metavar="A.json")
    compare.add_argument("second", metavar="B.json")
    compare.add_argument("--json", action="store_true", help="print JSON")
    compare.set_defaults(run=_compare)
