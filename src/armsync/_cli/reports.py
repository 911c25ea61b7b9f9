"""What the reports of bench and litmus have in common."""

import argparse
from typing import Any

from .. import lab
from .options import write
from .output import printable


def heading(machine: lab.Machine) -> str:
    line = printable(f"{machine.cpu}, backend {machine.backend}")
    return f"{line}\n{printable(machine.caveat)}" if machine.caveat else line


def write_report(options: argparse.Namespace, report: lab.BenchReport | lab.LitmusReport) -> bool:
    return write(options, {"json": report.to_json, "csv": report.to_csv})


def reasons(rows: Any) -> list[str]:
    return [
        f"Skipped: {reason}." for reason in dict.fromkeys(row.skipped for row in rows) if reason
    ]
