"""The board's source, rewritten to take less of its heap and its time.

MicroPython keeps a table for each module, and each distinct name for good. So the core's modules
are merged into a few, and names that nothing else can refer to are replaced by a few short ones.
What the code does, and every public name and import path, stay the same.
"""

import ast
from collections import Counter
from collections.abc import Container

from ionpeak_host.device.renaming import (
    arguments_of,
    defined_in,
    rename,
    shorten,
    shorten_inherited,
    shorten_private,
)

_ROOT, _EXTRACTOR = "ionpeak", "ionpeak.extractor"
# Each row is merged into its last module, and imports only from the rows above it. A monitoring
# board does without the core's last three. Fewer rows would make a collection take twice as long:
# see `ionpeak_device.heap.collect`.
ROWS = [
    [f"{package}.{name}" for name in names.split()]
    for package, names in (
        (_ROOT, "checks shape status peak settings instrument"),
        (_ROOT, "kernels.base grid equations finder rip"),
        (_ROOT, "noise widths scan"),
        (_ROOT, "kernels.fixed"),
        (_ROOT, "background leftover align column slices chain"),
        (_ROOT, "elution saturation curve deconvolve"),
        (_ROOT, "candidate judge swing examination extractor"),
        ("ionpeak_device", "link outputs state board"),
        ("ionpeak_device", "health run"),
    )
]
_OBSERVED = {"Background", "Candidate", "Model"}  # what an observer is given
# A built-in is sought in all of its module's table first, which takes longer than to call it.
_BUILT_INS = "abs", "len", "max", "min", "round"
# A module without constants points behind its table, and keeps alive whatever comes to lie there.
_A_CONSTANT = "\n[...]\n"
Trees = dict[str, ast.Module]


def packed(sources: dict[str, str]) -> dict[str, str]:
    """The packed source for each path in `sources`."""
    paths = {_module_name(path): path for path in sources}
    trees = {name: _bare(ast.parse(sources[path]), path) for name, path in paths.items()}
    homes = {name: row[-1] for row in ROWS for name in row}
    for number, name in enumerate(homes):
        rename(trees[name], {n: f"{n}_{number}" for n in defined_in(trees[name]) if n[0] == "_"})
    names = Counter(n for name in homes for n in defined_in(trees[name]))
    if twice := [name for name, times in names.items() if times > 1]:
        raise ValueError(f"the modules cannot be merged: each of {twice} is defined twice")
    constants = _inline_integers(trees, homes)
    public = {name: [n for n in defined_in(trees[name]) if n[0] != "_"] for name in homes}
    exported = _exported(trees[_ROOT])
    _postpone_extractor(trees[_ROOT])

    bodies = {
        name: [node for node in trees.pop(name).body if not _imports(node, row)]
        for row in ROWS
        for name in row
    }
    merged = ast.Module([node for body in bodies.values() for node in body], [])
    in_place = {name for row in ROWS for name in public[row[-1]]}
    short = shorten(merged, trees.values(), exported | _OBSERVED, in_place)
    for tree in trees.values():
        shorten_private(tree, [merged, *trees.values()])
    shorten_inherited([merged, *trees.values()])
    for tree in (merged, *trees.values()):
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module in homes:
                node.module = homes[node.module]
                node.names = [ast.alias(short.get(n.name, n.name), n.asname) for n in node.names]

    texts = {name: _text(tree) for name, tree in trees.items()}
    for name, defined in public.items():
        listed = ", ".join(f"{short.get(n, n)} as {n}" for n in defined)
        texts[name] = f"from {homes[name]} import {listed}\n{constants[name]}"
    for row in ROWS:
        tree = ast.Module([node for name in row for node in bodies[name]], [])
        bound = "".join(f"{name} = {name}\n" for name in _BUILT_INS if name in _used(tree))
        texts[row[-1]] = bound + _text(tree)
    return {paths[name]: text + _A_CONSTANT for name, text in texts.items()}


def _used(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _inline_integers(trees: Trees, homes: dict[str, str]) -> dict[str, str]:
    """Put the merged modules' whole constants in place of their names, in all that import them.

    A module that is merged into another loses their definitions, which are returned.
    """
    values: dict[str, int] = {}
    taken = dict.fromkeys(homes, "")
    for name, home in homes.items():
        for node in list(trees[name].body):
            if isinstance(node, ast.Assign) and isinstance(target := node.targets[0], ast.Name):
                if target.id.isupper() and _used(node.value) <= values.keys():
                    if type(value := eval(ast.unparse(node.value), {}, values)) is int:
                        values[target.id] = value
                        if name != home:
                            trees[name].body.remove(node)
                            taken[name] += f"{target.id} = {value}\n"
    for name, tree in trees.items():
        known = set(values) if name in homes else set()
        for node in [node for node in tree.body if _imports(node, homes)]:
            assert isinstance(node, ast.ImportFrom)
            known |= {alias.name for alias in node.names} & values.keys()
            node.names = [alias for alias in node.names if alias.name not in values]
            if not node.names:
                tree.body.remove(node)
        for use in ast.walk(tree):
            if isinstance(use, ast.Name) and isinstance(use.ctx, ast.Load) and use.id in known:
                use.id = str(values[use.id])
    return taken


def _postpone_extractor(package: ast.Module) -> None:
    """Move it from the package's imports to the table of what its `__getattr__` loads."""
    package.body = [node for node in package.body if not _imports(node, [_EXTRACTOR])]
    (table,) = (node for node in ast.walk(package) if isinstance(node, ast.Dict))
    table.keys.append(ast.Constant("Extractor"))
    table.values.append(ast.Constant(_EXTRACTOR.rpartition(".")[2]))


def _text(tree: ast.Module) -> str:
    """MicroPython allocates a tuple for `a, b = (b, a)`, as `ast.unparse` writes it.

    That is fatal in an interrupt. Without the brackets it allocates none.
    """
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple):
            if len(node.value.elts) > 1:
                node.value = ast.Name(", ".join(map(ast.unparse, node.value.elts)))
    return ast.unparse(tree)


def _exported(package: ast.Module) -> set[str]:
    return {a.name for n in package.body if isinstance(n, ast.ImportFrom) for a in n.names}


def _module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


class _Stripper(ast.NodeTransformer):
    """Drops what only a type checker reads. Viper's annotations are code."""

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        test = ast.unparse(node.test)
        return {"TYPE_CHECKING": node.orelse, "not TYPE_CHECKING": node.body}.get(test, node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        return None if ast.unparse(node.targets[0]) == "TYPE_CHECKING" else node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        if "viper" not in "".join(map(ast.unparse, node.decorator_list)):
            node.returns = None
            for argument in arguments_of(node):
                argument.annotation = None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        return (
            ast.copy_location(ast.Assign([node.target], node.value), node)
            if node.value
            else ast.Pass()
        )


def _bare(tree: ast.Module, path: str) -> ast.Module:
    """Without annotations and the core's imports that only they need, and with absolute imports."""
    _Stripper().visit(tree)
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            folders = path.split("/")[: -node.level]
            node.module, node.level = (
                ".".join([*folders, node.module] if node.module else folders),
                0,
            )
    if path.startswith(_ROOT + "/") and path != _ROOT + "/__init__.py":
        for node in tree.body:
            if isinstance(node, ast.ImportFrom):
                node.names = [name for name in node.names if (name.asname or name.name) in used]
        tree.body = [n for n in tree.body if not isinstance(n, ast.ImportFrom) or n.names]
    return tree


def _imports(node: ast.AST, modules: Container[str]) -> bool:
    return isinstance(node, ast.ImportFrom) and node.module in modules
