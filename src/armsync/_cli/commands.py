"""Choosing a command by its arguments, and turning its errors into an exit status."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence

from .._base.errors import Error
from .._base.version import VERSION
from . import config, lab, litmus, objects, selftest, top, why
from .output import complain, escape_what_cannot_be_encoded


def run_command(arguments: Sequence[str]) -> int:
    escape_what_cannot_be_encoded()
    parser = argparse.ArgumentParser(
        prog="armsync", description="Manage named objects, measure barriers, and test this machine."
    )
    parser.add_argument("--version", action="version", version=f"armsync {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    commands.add_parser("run", help="run a Python program with multiprocessing on armsync")
    objects.add_commands(commands)
    top.add_commands(commands)
    why.add_commands(commands)
    lab.add_commands(commands)
    litmus.add_commands(commands)
    selftest.add_commands(commands)
    config.add_commands(commands)
    options = parser.parse_args(arguments)
    try:
        status = int(options.run(options))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:  # Keeps the flush at exit from failing again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (Error, ImportError, OSError, ValueError) as error:
        complain(error)
        return 1
