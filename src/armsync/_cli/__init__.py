"""The `armsync` command. Only this package imports rich."""

import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if arguments[:1] == ["run"]:  # The program is to find nothing of the other commands loaded.
        from .run import run

        return run(arguments[1:])
    from .commands import run_command

    return run_command(arguments)
