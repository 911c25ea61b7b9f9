"""Printing for the commands."""

import contextlib
import io
import json
import sys
from collections.abc import Callable, Iterator, Mapping

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

_WIDTH_IN_A_PIPE = 200  # So that a row stays on one line for grep.


def escape_what_cannot_be_encoded() -> None:
    """For text that does not pass through `printable`, such as CSV and argparse's."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def can_print(text: str) -> bool:
    try:
        text.encode(sys.stdout.encoding or "utf-8")
    except UnicodeEncodeError:
        return False
    return True


def printable(text: object) -> str:
    """Names come from files that anyone can make, so control characters are spelt out.

    So is whatever the terminal lacks, and before a table measures it.
    """
    return "".join(c if c.isprintable() and can_print(c) else ascii(c)[1:-1] for c in str(text))


def show(*parts: object) -> None:
    width = None if sys.stdout.isatty() else _WIDTH_IN_A_PIPE
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    for part in parts:
        console.print(part)


def show_json(document: object) -> None:
    print(json.dumps(document, indent=1))


def complain(error: Exception) -> None:
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    else:
        text = str(error)
    print(f"armsync: {printable(text)}", file=sys.stderr)


def table(*headings: str, title: str | None = None) -> Table:
    """A heading that starts with > marks a column of numbers."""
    result = Table(
        title=title,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for heading in headings:
        numeric = heading.startswith(">")
        result.add_column(
            heading.lstrip(">"), justify="right" if numeric else "left", overflow="fold"
        )
    return result


def facts(values: Mapping[str, object]) -> Table:
    result = Table.grid(padding=(0, 2))
    result.add_column(style="bold")
    result.add_column(overflow="fold")
    for name, value in values.items():
        result.add_row(name, printable(value))
    return result


@contextlib.contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None] | None]:
    """Redrawn between samples and not by a thread, which would disturb them."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    with Progress(console=console, transient=True, auto_refresh=False) as bar:
        task = bar.add_task(description)

        def advance(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total, refresh=done % (total // 100 + 1) == 0)

        yield advance
