"""The options that bench, litmus and selftest share."""

import argparse
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path


def cores(text: str) -> list[int] | None:
    """None is every core that this process may use."""
    try:
        return None if text == "all" else [int(core) for core in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not `all`, or numbers such as 0,1") from None


def _cores_or_pairs(text: str) -> list[int] | str:
    return cores(text) or text


def add_emulated(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--emulated",
        action=argparse.BooleanOptionalAction,
        help="say that qemu does, or does not, emulate this CPU, whatever was detected",
    )


def add_run_options(
    parser: argparse.ArgumentParser, examples: str, *forms: str, has_pairs: bool = False
) -> None:
    parser.add_argument(
        "filters",
        metavar="FILTER",
        nargs="*",
        help=f"run the rows that have all its words: {examples}",
    )
    parser.add_argument(
        "--cores",
        type=_cores_or_pairs if has_pairs else cores,
        metavar="A,B",
        help="the cores to pin to" + ", or `all` to time every pair" * has_pairs,
    )
    add_emulated(parser)
    for form in forms:
        parser.add_argument(
            f"--{form}",
            nargs="?",
            const="-",
            metavar="FILE",
            help=f"write {form.upper()}, or print it",
        )


def check_outputs(options: argparse.Namespace) -> None:
    """Before the run, so that its results are not lost to a slip."""
    paths = [getattr(options, form, None) for form in ("json", "csv", "plot")]
    if paths[:2] == ["-", "-"]:
        raise ValueError("--json and --csv cannot both print; give one of them a file")
    for path in paths:
        if path not in (None, "-"):
            target = path if os.path.exists(path) else os.path.join(os.path.dirname(path), ".")
            if not path or os.path.isdir(path) or not os.access(target, os.W_OK):
                raise ValueError(f"cannot write to {path or repr(path)}")


def write(options: argparse.Namespace, forms: Mapping[str, Callable[[], str]]) -> bool:
    """Whether standard output is still free for the table."""
    printed = None
    for form, text in forms.items():
        path = getattr(options, form)
        if path == "-":
            printed = text
        elif path is not None:
            Path(path).write_text(text(), encoding="utf-8", errors="backslashreplace")
    if printed:  # Last, so that no file is lost if the reader has left.
        sys.stdout.write(printed())
    return not printed
