"""Imports run one way, between the packages and between their files."""

import ast
import graphlib
from pathlib import Path

import skspatial

ROOT = Path(skspatial.__file__).parent
# A package imports only from those on earlier lines.
LAYERS = [
    {"exceptions", "_stored", "_glossary"},
    {"_runtime"},
    {"_numerics", "_sparse"},
    {"_inputs"},
    {"_report"},
    {"plot", "_base"},
    {"scan", "autocorrelation", "lag", "submarkets", "comparables", "datasets"},
    {"workflow"},
    {"_migration"},
    {"__init__"},
    {"__main__"},
]


def imported(path):
    """Return the modules and the names that a file imports from the package."""
    return {
        name
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("skspatial")
        for alias in node.names
        for name in (node.module, f"{node.module}.{alias.name}")
    }


def test_a_package_imports_only_from_lower_layers():
    level = {name: number for number, names in enumerate(LAYERS) for name in names}
    upwards = set()
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for name in imported(path) - {"skspatial"}:
            other = name.split(".")[1]
            if other != own and level.get(other, level["__init__"]) >= level[own]:
                upwards.add((own, other))
    assert upwards == {("_stored", "_migration")}  # only to open an old pickle


def test_no_files_import_each_other_even_for_types():
    imports = {}
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT.parent).with_suffix("").parts
        if parts[-1] != "__init__":
            imports[".".join(parts)] = imported(path)
    order = list(graphlib.TopologicalSorter(imports).static_order())  # or CycleError
    assert "skspatial._inputs.tables.table" in order
