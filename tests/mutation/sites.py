"""Find every site in the source, and draw mutants uniformly from them.

Left out are the kernels' folders and the two modules that compile them; annotations and
the types given to ``isinstance``; and messages: f-strings, sums with a literal string,
``raise`` statements and calls of ``warn``. Strings, ``True``, ``False`` and ``None``
are never changed.
"""

import ast
import copy
import random
from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path("skspatial")
KERNEL_NAMES = {"kernels", "_kernels", "_kernels.py", "_vectors.py"}

OPERATORS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.FloorDiv: ast.Mult,
    ast.Mod: ast.FloorDiv,
    ast.Pow: ast.Mult,
    ast.LShift: ast.RShift,
    ast.RShift: ast.LShift,
    ast.BitAnd: ast.BitOr,
    ast.BitOr: ast.BitAnd,
    ast.And: ast.Or,
    ast.Or: ast.And,
}
# An inequality either has its boundary moved or is negated.
COMPARISONS = {
    ast.Lt: [ast.LtE, ast.GtE],
    ast.LtE: [ast.Lt, ast.Gt],
    ast.Gt: [ast.GtE, ast.LtE],
    ast.GtE: [ast.Gt, ast.Lt],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
    ast.Is: [ast.IsNot],
    ast.IsNot: [ast.Is],
    ast.In: [ast.NotIn],
    ast.NotIn: [ast.In],
}
OPPOSITE_CALLS = [
    ("min", "max"),
    ("minimum", "maximum"),
    ("argmin", "argmax"),
    ("idxmin", "idxmax"),
    ("nanmin", "nanmax"),
    ("any", "all"),
    ("floor", "ceil"),
]
CALLS = dict(OPPOSITE_CALLS) | {second: first for first, second in OPPOSITE_CALLS}


@dataclass
class Mutant:
    """A module's syntax tree, one of its nodes, and what takes that node's place."""

    path: Path
    tree: ast.Module
    ancestors: list[ast.AST]  # of the node, outermost first
    node: ast.AST
    replacement: ast.AST

    def __str__(self):
        before = ast.unparse(self.node)
        after = ast.unparse(self.replacement)
        return f"{self.path}:{self.node.lineno}: `{before}` -> `{after}`"

    def innermost(self, kind):
        """Return the closest ancestor of this kind, or None."""
        found = [node for node in self.ancestors if isinstance(node, kind)]
        return found[-1] if found else None

    def code(self):
        """Compile the changed module."""
        # deepcopy takes what its memo holds for a node as that node's copy.
        tree = copy.deepcopy(self.tree, {id(self.node): self.replacement})
        return compile(tree, str(self.path.resolve()), "exec")

    def lines(self):
        """Return the lines of the module on which the change can take effect."""
        statement = self.innermost(ast.stmt)
        if isinstance(statement, ast.FunctionDef):  # a default, or a decorator
            return set(range(statement.lineno, statement.end_lineno + 1))
        if self.innermost(ast.FunctionDef):
            return set(range(statement.lineno, self.node.end_lineno + 1))
        assigned = {
            node.id
            for node in ast.walk(statement)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        return {
            node.lineno for node in ast.walk(self.tree) if _name_of(node) in assigned
        }


def _name_of(node):
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute):
        return node.attr
    return None


def _is_text(node):
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str)
    return isinstance(node, ast.JoinedStr)


def _is_message(node):
    if isinstance(node, ast.Call):
        return _name_of(node.func) == "warn"
    return isinstance(node, ast.JoinedStr | ast.Raise)


def _joins_text(node):
    if not isinstance(node.op, ast.Add):
        return False
    return any(_is_text(child) for child in ast.iter_child_nodes(node))


def _changed(node, **fields):
    changed = copy.copy(node)
    for name, value in fields.items():
        setattr(changed, name, value)
    return changed


def replacements(node):
    """Return what may take a node's place. The list is empty unless it is a site."""
    if isinstance(node, ast.BinOp | ast.AugAssign | ast.BoolOp):
        if type(node.op) in OPERATORS and not _joins_text(node):
            return [_changed(node, op=OPERATORS[type(node.op)]())]
    elif isinstance(node, ast.Compare):
        return [
            _changed(node, ops=[*node.ops[:at], other(), *node.ops[at + 1 :]])
            for at, operator in enumerate(node.ops)
            for other in COMPARISONS[type(operator)]
        ]
    elif isinstance(node, ast.UnaryOp):  # not, - and ~ are dropped
        return [node.operand]
    elif isinstance(node, ast.Constant):
        if type(node.value) is int:
            return [_changed(node, value=node.value + 1)]
        if type(node.value) is float:
            return [_changed(node, value=2 * node.value or 1.0)]
    elif isinstance(node, ast.Call) and _name_of(node.func) in CALLS:
        opposite = CALLS[_name_of(node.func)]
        field = "id" if isinstance(node.func, ast.Name) else "attr"
        return [_changed(node, func=_changed(node.func, **{field: opposite}))]
    return []


def _walk(node, ancestors):
    """Yield each node that is not left out, with its ancestors."""
    if _is_message(node):
        return
    yield node, ancestors
    types = [getattr(node, "annotation", None), getattr(node, "returns", None)]
    if isinstance(node, ast.Call) and _name_of(node.func) == "isinstance":
        types.append(node.args[1])
    for child in ast.iter_child_nodes(node):
        if child not in types:
            yield from _walk(child, [*ancestors, node])


def all_sites():
    """Return, for each site, the list of its mutants."""
    sites = []
    for path in sorted(PACKAGE.rglob("*.py")):
        if KERNEL_NAMES & set(path.parts):
            continue
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node, ancestors in _walk(tree, []):
            mutants = [
                Mutant(path, tree, ancestors, node, replacement)
                for replacement in replacements(node)
            ]
            if mutants:
                sites.append(mutants)
    return sites


def draw(sites, count, seed):
    """Return a mutant from each of ``count`` sites. A larger count adds to the end."""
    generator = random.Random(seed)
    shuffled = generator.sample(sites, len(sites))
    return [generator.choice(mutants) for mutants in shuffled[:count]]
