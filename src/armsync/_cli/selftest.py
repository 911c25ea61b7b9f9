"""selftest."""

import argparse
import sys
from typing import Any

from .options import add_run_options, check_outputs, write
from .output import printable
from .signals import tidy_signals


def _selftest(options: argparse.Namespace) -> int:
    from ..lab import _selftest  # The other commands need not wait for it.
    from ..lab._selftest.checks import Result
    from ..lab._selftest.report import row_of

    def progress(done: int, total: int, result: Result) -> None:
        print(f"[{done:2}/{total}] {row_of(result)}", file=sys.stderr, flush=True)

    check_outputs(options)
    with tidy_signals():
        report = _selftest.run(
            options.filters,
            seconds=options.seconds,
            cores=options.cores,
            emulated=options.emulated,
            progress=progress,
        )
    if write(options, {"json": report.to_json}):
        print(file=sys.stderr, flush=True)
        print(*map(printable, report.to_text().splitlines()), sep="\n")
    return not report.passed


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "selftest",
        help="test the library on this machine, in about a minute",
        epilog="Exits with 1 if it finds a fault. qemu's known faults do not count.",
    )
    add_run_options(parser, "litmus, stress, recovery, 'stress Mutex'", "json")
    parser.add_argument(
        "--seconds", type=float, default=60, metavar="N", help="for all of it (default 60)"
    )
    parser.set_defaults(run=_selftest)
