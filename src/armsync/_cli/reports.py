"""What the reports of bench and litmus have in common."""

import argparse
import sys
from typing import Any

from .. import lab
from .options import write
from .output import printable


def heading(machine: lab.Machine) -> str:
    line = printable(f"{machine.cpu}, backend {machine.backend}")
    return f"{line}\n{printable(machine.caveat)}" if machine.caveat else line


def write_report(options: argparse.Namespace, report: lab.BenchReport | lab.LitmusReport) -> bool:
    return write(options, {"json": report.to_json, "csv": report.to_csv})


def warnings(conditions: lab.Conditions | None) -> list[str]:
    return [printable(f"Warning: {each}") for each in conditions.warnings] if conditions else []


def conditions_of(conditions: lab.Conditions | None) -> list[str]:
    """The lines that end a table."""
    summary = conditions.summary() if conditions else "not recorded"
    return [printable(f"Conditions: {summary}."), *warnings(conditions)]


def warn(conditions: lab.Conditions | None) -> None:
    """For when JSON or CSV takes the place of the table."""
    for line in warnings(conditions):
        print(line, file=sys.stderr)


def reasons(rows: Any) -> list[str]:
    return [
        f"Skipped: {reason}." for reason in dict.fromkeys(row.skipped for row in rows) if reason
    ]
