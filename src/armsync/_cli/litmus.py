"""litmus."""

import argparse
import itertools
import sys
from typing import Any

from .. import lab
from .options import add_run_options, check_outputs
from .output import progress_bar, show, table
from .reports import conditions_of, heading, reasons, warn, write_report

_VIOLATION, _EMULATOR_FAULT = 1, 3  # Exit statuses of litmus; 2 is argparse's.


def _verdict(row: lab.LitmusResult) -> str:
    if row.emulator_fault:
        return f"known fault: {row.emulator_fault}"
    return (
        "VIOLATION"
        if row.violated
        else "skipped"
        if row.skipped
        else "reordered"
        if row.seen
        else ""
    )


def _litmus(options: argparse.Namespace) -> int:
    check_outputs(options)
    with progress_bar("Testing") as progress:
        report = lab.litmus(
            options.filters,
            rounds=options.rounds,
            cores=options.cores,
            emulated=options.emulated,
            progress=progress,
        )
    if write_report(options, report):
        show(heading(report.machine))
        for (test, outcome), rows in itertools.groupby(
            report.rows, lambda row: (row.test, row.outcome)
        ):
            result = table("ordering", "executes", "outcome is", ">seen", ">rounds", "")
            for row in rows:
                allowed = "allowed" if row.allowed else "forbidden"
                result.add_row(
                    row.ordering,
                    row.executes,
                    allowed,
                    f"{row.seen:,}",
                    f"{row.rounds:,}",
                    _verdict(row),
                )
            show(outcome if outcome.startswith(test) else f"{test}, {outcome}", result)
        model = report.rows[0].model
        show(f"Allowed and forbidden are as herd7 finds with {model}.", *reasons(report.rows))
        show(*conditions_of(report.conditions))
    else:
        warn(report.conditions)
    if report.control_reordered is False:
        print(
            "The control (SB, none) showed no reordering, so a count of 0 means little.",
            file=sys.stderr,
        )
    violations = [row for row in report.rows if row.violated]
    if any(not row.emulator_fault for row in violations):
        return _VIOLATION
    return _EMULATOR_FAULT if violations else 0


def add_commands(commands: Any) -> None:
    litmus = commands.add_parser(
        "litmus",
        help="watch cores reorder memory accesses",
        epilog="Exits with 1 if a forbidden outcome appears, or 3 if all are known qemu faults.",
    )
    add_run_options(litmus, "SB, MP, IRIW, addr, 'SB none'", "json", "csv")
    litmus.add_argument(
        "--rounds", type=int, default=200_000, metavar="N", help="per row (default 200,000)"
    )
    litmus.set_defaults(run=_litmus)
