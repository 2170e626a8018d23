"""The host's imports go only downwards, also those inside functions and for annotations."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import ionpeak_host

HOST = Path(ionpeak_host.__file__).parent
FLOORS = [
    "errors",
    "model",
    "formats",
    "extraction quantification reduction retention runtimes simulator studies",
    "device reports",
    "api",
    "cli",
]
FLOOR_OF = {package: level for level, names in enumerate(FLOORS) for package in names.split()}


def imported(source, home):
    """The packages of the host that a module of the package `home` imports."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = ["ionpeak_host", home][: 3 - node.level] if node.level else []
            names += [".".join(filter(None, [*start, node.module, a.name])) for a in node.names]
    parts = [[*name.split("."), ""] for name in names]
    # The package itself offers the functions of `api`.
    return {p[1] if p[1] in FLOOR_OF else "api" for p in parts if p[0] == "ionpeak_host"} - {home}


def graph():
    edges = {}
    for path in HOST.rglob("*.py"):
        home = path.relative_to(HOST).parts[0].removesuffix(".py")
        if not home.startswith("_"):
            edges.setdefault(home, set()).update(imported(path.read_text("utf-8"), home))
    return edges


def test_no_package_imports_from_a_higher_floor():
    edges = graph()
    assert set(edges) == set(FLOOR_OF)
    assert [(a, b) for a, own in edges.items() for b in own if FLOOR_OF[b] > FLOOR_OF[a]] == []


def test_the_packages_of_a_floor_are_in_no_circle():
    assert len(list(TopologicalSorter(graph()).static_order())) == len(FLOOR_OF)


def test_every_way_to_import_is_seen():
    source = "def f():\n from ..cli import a\n import ionpeak_host.studies.b\n from . import c\n"
    source += "from ionpeak_host import formats, extract"
    assert imported(source, "model") == {"cli", "studies", "formats", "api"}
