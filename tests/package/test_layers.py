"""Each layer uses only those above it, and nothing imports in a circle."""

import ast
import graphlib
import re

import pytest

from support import ROOT

pytestmark = pytest.mark.python_alone

PACKAGE = ROOT / "src" / "armsync"
C_LAYERS = ["arch", "os", "core", "include", "lib", "lab", "python"]
PYTHON_LAYERS = [
    "_base",
    "_hardware",
    "_shm",
    "_shared",
    "_asyncio",
    "_classes",
    "multiprocessing",
    "lab",
    "_cli",
]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def python_imports():
    """Imports inside functions count too. A package's own import of itself as a parent does not."""
    paths = {module_name(path): path for path in PACKAGE.rglob("*.py")}
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        package = name.split(".")[: None if path.name == "__init__.py" else -1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                parts = package[: len(package) - node.level + 1]
                source = ".".join([*parts, node.module] if node.module else parts)
                for alias in node.names:
                    member = f"{source}.{alias.name}"
                    if member != "armsync._native":
                        graph[name] |= {member if member in paths else source} & paths.keys()
    return graph


def c_includes():
    """A header and its .c file are one unit."""
    graph = {}
    for path in (ROOT / "csrc").rglob("*.[ch]"):
        unit = str(path.relative_to(ROOT / "csrc").with_suffix(""))
        included = set(re.findall(r'include "(.*)\.h"', path.read_text()))
        graph.setdefault(unit, set()).update(included - {unit})
    return graph


def includes_above_the_core():
    units = c_includes().items()
    return {unit: used for unit, used in units if unit.startswith(("lib/", "python/"))}


@pytest.mark.parametrize("graph", [python_imports, includes_above_the_core])
def test_there_is_no_circle(graph):
    edges = graph()
    assert len(list(graphlib.TopologicalSorter(edges).static_order())) >= len(edges) > 20


@pytest.mark.parametrize(
    ("graph", "layers", "layer_of"),
    [
        (python_imports, PYTHON_LAYERS, lambda name: f"{name}.".split(".")[1]),
        (c_includes, C_LAYERS, lambda unit: unit.split("/")[0]),
    ],
)
def test_no_layer_uses_a_later_one(graph, layers, layer_of):
    ranks = [
        (layers.index(layer_of(user)), layers.index(layer_of(used)), user, used)
        for user, uses in graph().items()
        for used in uses
        if {layer_of(user), layer_of(used)} <= set(layers)
    ]
    assert ranks and [names for mine, theirs, *names in ranks if theirs > mine] == []


def test_every_file_is_in_a_layer():
    assert {unit.split("/")[0] for unit in c_includes()} == set(C_LAYERS)
    loose = {path.stem for path in PACKAGE.glob("*.py")} | {
        path.parent.name for path in PACKAGE.glob("*/__init__.py")
    }
    assert loose - set(PYTHON_LAYERS) == {"__init__", "__main__", "_pyinstaller", "arm", "mmio"}


@pytest.mark.parametrize(
    ("pattern", "layers"),
    [
        (r"<Python\.h>", {"python"}),
        (r"\bsyscall\(|\bmmap\(", {"os", "lib", "lab", "python"}),
        # The lab has one statement of its own, for the dependencies of its litmus tests.
        (r"__asm__(?! volatile\((.nop.|LOAD_FIRST))", {"arch"}),
        (r'include "lab/', {"lab", "python"}),
    ],
)
def test_only_some_layers_have(pattern, layers):
    paths = (
        path for path in (ROOT / "csrc").rglob("*.[ch]") if re.search(pattern, path.read_text())
    )
    found = {path.relative_to(ROOT / "csrc").parts[0] for path in paths}
    assert found and found <= layers
