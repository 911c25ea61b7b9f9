"""Prints, as JSON, the public names of the armsync that it runs on, their parameters, and the
command's flags."""

import contextlib
import importlib
import inspect
import io
import json
import re
import runpy
import sys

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


surface = {}
for module in map(
    importlib.import_module, ["armsync", "armsync.arm", "armsync.lab", "armsync.mmio"]
):
    for name in module.__all__:
        thing = getattr(module, name)
        surface[path := f"{module.__name__}.{name}"] = parameters(thing)
        for member in dir(thing) if isinstance(thing, type) else ():
            if not member.startswith("_"):
                surface[f"{path}.{member}"] = parameters(getattr(thing, member, None))
            elif member.strip("_") in PROTOCOLS:
                surface[f"{path}.{member}"] = None
for command in re.findall(r"^    (\w+) ", help_for(), re.MULTILINE):
    for flag in re.findall(r"(?<![\w-])--?[a-z][\w-]*", help_for(command)):
        surface[f"armsync {command} {flag}"] = None
print(json.dumps(surface))
