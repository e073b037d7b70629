import ast
import graphlib
from pathlib import Path

import skspatial._inputs

FOLDER = Path(skspatial._inputs.__file__).parent


def test_the_input_layer_has_no_import_circle():
    imports = {}
    for path in FOLDER.rglob("*.py"):
        parts = path.relative_to(FOLDER.parents[1]).with_suffix("").parts
        if parts[-1] == "__init__":
            continue
        imports[".".join(parts)] = {
            name
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
            for name in (node.module, f"{node.module}.{alias.name}")
        }
    order = list(graphlib.TopologicalSorter(imports).static_order())  # or CycleError
    assert "skspatial._inputs.tables.table" in order
    assert "skspatial._inputs" not in order
