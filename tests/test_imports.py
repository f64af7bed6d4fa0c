"""No module leads back to itself. import-linter orders only the packages, and overlooks imports made for types."""

import ast
from graphlib import TopologicalSorter

from tests.support import ROOT


def imported(path, modules):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = path.relative_to(ROOT).parts[: -node.level]
            source = ".".join(filter(None, [*package, node.module]))
            yield from (name if (name := f"{source}.{alias.name}") in modules else source for alias in node.names)


def test_imports_make_no_circle_even_inside_functions():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "geokrige").rglob("*.py")
    }
    graph = {name: set(imported(path, modules)) for name, path in modules.items()}
    assert "geokrige.errors" in graph["geokrige.runtime.arrays"]
    TopologicalSorter(graph).prepare()  # its CycleError lists the circle
