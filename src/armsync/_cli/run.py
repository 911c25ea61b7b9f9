"""`armsync run`: a Python program, run as `python` would run it, with the drop-in installed."""

import builtins
import os
import pkgutil
import runpy
import sys
import types
from collections.abc import Sequence
from importlib.machinery import SourceFileLoader
from typing import Any

from ..multiprocessing import install

_USAGE = "usage: armsync run SCRIPT [ARGS...]\n       armsync run -m MODULE [ARGS...]"


def _refuse(reason: str) -> int:
    print(f"armsync run: {reason}", file=sys.stderr)
    return 2


def _new_main() -> dict[str, Any]:
    module = types.ModuleType("__main__")
    vars(module)["__builtins__"] = builtins
    if sys.version_info < (3, 14):
        module.__annotations__ = {}
    sys.modules["__main__"] = sys.modules["__mp_main__"] = module
    return vars(module)


def _search_first(folder: str, even_if_safe: bool = False) -> None:
    """In place of the folder that this command was started from."""
    if not sys.flags.safe_path:
        sys.path[0] = folder
    elif even_if_safe:
        sys.path.insert(0, folder)


def _hide_our_frames(error: BaseException) -> None:
    """The interpreter still reports the error, and so picks the exit status."""
    hook, trace = sys.excepthook, error.__traceback__
    while trace and trace.tb_frame.f_globals is globals():
        trace = trace.tb_next

    def report(kind: type[BaseException], error: BaseException, _: object) -> None:
        sys.excepthook = hook
        hook(kind, error.with_traceback(trace), trace)

    sys.excepthook = report


def _run(target: str, is_module: bool) -> int:
    run_module = vars(runpy)["_run_module_as_main"]  # What the interpreter itself calls.
    path, namespace = os.path.join(os.getcwd(), target), _new_main()
    if is_module:
        _search_first(os.getcwd())
        run_module(target)
    elif pkgutil.get_importer(path):  # A folder or a zip file.
        _search_first(path, even_if_safe=True)
        run_module("__main__", False)
    else:
        try:
            with open(path, "rb") as file:
                compiled = pkgutil.read_code(file) if path.endswith(".pyc") else None
                source = file.read()
        except OSError as error:
            return _refuse(f"can't open file {path!r}: [Errno {error.errno}] {error.strerror}")
        _search_first(os.path.dirname(os.path.realpath(path)))
        loader = SourceFileLoader("__main__", path)
        namespace.update(__file__=path, __loader__=loader)
        if sys.version_info < (3, 15):
            namespace["__cached__"] = None
        exec(compiled or compile(source, path, "exec", dont_inherit=True), namespace)
    return 0


def run(arguments: Sequence[str]) -> int:
    """Everything after the script or the module is the program's, so argparse is not asked."""
    match arguments:
        case ["-h" | "--help", *_]:
            print(f"{_USAGE}\n\nRun a Python program with multiprocessing on armsync.")
            return 0
        case ["-m", target, *rest]:
            sys.argv[:], is_module = ["-m", *rest], True
        case ["--", target, *rest]:
            sys.argv[:], is_module = [target, *rest], False
        case [option, *rest] if option.startswith("-m") and option != "-m":
            target, sys.argv[:], is_module = option[2:], ["-m", *rest], True
        case [target, *rest] if not target.startswith("-"):
            sys.argv[:], is_module = arguments, False
        case _:
            return _refuse(
                f"give a script, or -m and a module. Options for Python go before it, as in "
                f"`python -u -m armsync run SCRIPT`\n{_USAGE}"
            )
    install()
    try:
        return _run(target, is_module)
    except BaseException as error:
        if not isinstance(error, SystemExit):
            _hide_our_frames(error)
        raise
