"""`armsync config`: what a compiler needs in order to use the C library in this package."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from .. import _native

_FOLDER = Path(_native.__file__).with_name("_c")


def _config(options: argparse.Namespace) -> int:
    if not (options.cflags or options.libs):
        raise ValueError("give --cflags, --libs or both")
    flags = [f"-I{_FOLDER}"] * options.cflags
    if options.libs and options.shared:
        flags += [str(_FOLDER / "libarmsync.so.0"), f"-Wl,-rpath,{_FOLDER}"]
    elif options.libs:
        flags += [str(_FOLDER / "libarmsync.a"), "-pthread"]
    print(shlex.join(flags))
    return 0


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("config", help="print a compiler's flags for the C library")
    parser.add_argument("--cflags", action="store_true", help="to find armsync.h")
    parser.add_argument("--libs", action="store_true", help="to link the static library")
    parser.add_argument("--shared", action="store_true", help="with --libs, the shared one instead")
    parser.set_defaults(run=_config)
