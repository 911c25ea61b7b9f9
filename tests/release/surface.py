"""Prints, as JSON, the public names of the armsync that it runs on, their parameters, and the
command's flags."""

import contextlib
import importlib.util
import inspect
import io
import json
import pkgutil
import re
import runpy
import sys

MODULES = ["armsync", "armsync.arm", "armsync.lab", "armsync.mmio"]
PROTOCOLS = {"enter", "exit", "aenter", "aexit", "len", "getitem", "setitem", "iter"}


def parameters(thing):
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        {
            "name": each.name,
            "positional": each.kind <= each.VAR_POSITIONAL,
            "keyword": each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY),
            "required": each.default is each.empty
            and each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY),
        }
        for each in found
        if each.name != "self"
    ]


def help_for(*words):
    sys.argv = ["armsync", *words, "--help"]
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        runpy.run_module("armsync", run_name="__main__")
    return text.getvalue()


def public_things():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)
    if not importlib.util.find_spec("armsync.multiprocessing"):
        return
    package = importlib.import_module("armsync.multiprocessing")
    for name in package.__all__:
        yield f"{package.__name__}.{name}", getattr(package, name)
    for found in pkgutil.iter_modules(package.__path__):
        if not found.name.startswith("_"):
            module = getattr(package, found.name)
            standard = importlib.import_module(f"multiprocessing.{found.name}")
            for name in {*dir(module), *dir(standard)}:
                if not name.startswith("_") and name != "TYPE_CHECKING":
                    yield f"{package.__name__}.{found.name}.{name}", getattr(module, name)


def members(cls):
    """The public ones, and those that syntax calls."""
    return [name for name in dir(cls) if not name.startswith("_") or name.strip("_") in PROTOCOLS]


def surface():
    found = {}
    for path, thing in public_things():
        found[path] = parameters(thing)
        for member in members(thing) if isinstance(thing, type) else ():
            is_named = not member.startswith("_")
            found[f"{path}.{member}"] = parameters(getattr(thing, member, None) if is_named else 0)
    for command in re.findall(r"^    (\w+) ", help_for(), re.MULTILINE):
        for flag in re.findall(r"(?<![\w-])--?[a-z][\w-]*", help_for(command)):
            found[f"armsync {command} {flag}"] = None
    return found


if __name__ == "__main__":
    print(json.dumps(surface()))
