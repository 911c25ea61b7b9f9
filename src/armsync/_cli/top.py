"""top: a live view of every named object."""

import argparse
import itertools
import json
import math
import sys
import time
from collections.abc import Iterator
from typing import Any

from rich.live import Live
from rich.table import Table

from .activity import leaving_no_trace
from .objects import cells_of, every_object
from .output import printable, show, table

_COLUMNS = ("name", "kind", ">depth", ">rate", ">waiters", "holders", "state")
_Snapshot = list[dict[str, Any]]


def _snapshots(seconds: float) -> Iterator[_Snapshot]:
    """The first has no rates."""
    before: dict[tuple[Any, Any], tuple[Any, float]] = {}
    while True:
        found, now = [], {}
        for about in every_object():
            put, key, rate = about.pop("put"), (about["name"], about["kind"]), None
            if put is not None:
                now[key] = put.value, time.monotonic()
                # A counter that has gone back is that of a new object with the old name.
                if key in before and (items := put.since(before[key][0])) < 1 << put.bits - 1:
                    rate = items / (now[key][1] - before[key][1])
            found.append(about | {"rate": rate})
        before = now
        yield found
        time.sleep(seconds)


def _as_table(snapshot: _Snapshot) -> Table:
    view = table(*_COLUMNS)
    for cells in map(cells_of, snapshot):
        cells["rate"] = "-" if cells["rate"] is None else f"{cells['rate']:,.0f}/s"
        view.add_row(*(printable(cells[column.lstrip(">")]) for column in _COLUMNS))
    return view


def _top(options: argparse.Namespace) -> int:
    if not 0 < options.interval < math.inf or (options.count is not None and options.count < 1):
        raise ValueError("--interval must be a positive number of seconds, and --count 1 or more")
    snapshots = _snapshots(options.interval)
    if sys.stdout.isatty() and not options.json and options.count is None:
        with Live(screen=True, auto_refresh=False) as live:
            for snapshot in snapshots:
                live.update(_as_table(snapshot), refresh=True)
    next(snapshots)
    for snapshot in itertools.islice(snapshots, options.count):
        print(json.dumps(snapshot)) if options.json else show(_as_table(snapshot))
        sys.stdout.flush()
    return 0


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("top", help="watch every named object, until Ctrl-C")
    parser.add_argument("--interval", type=float, default=1.0, metavar="SECONDS", help="default: 1")
    parser.add_argument("--count", type=int, metavar="N", help="print N views, and end")
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each view")
    parser.set_defaults(run=leaving_no_trace(_top))
