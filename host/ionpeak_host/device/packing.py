"""The board's source, rewritten to take less of its heap.

MicroPython keeps a table for each module, and each distinct name for good. So the core's modules
are merged into two, and names that nothing else can refer to are replaced by a few short ones. One
has what every run needs. The other has the extractor, and is loaded on first use, as a monitoring
board has no room for it. What the code does, and every public name and import path, stay the same.
"""

import ast
from collections import Counter

from ionpeak_host.device.renaming import arguments_of, defined_in, rename, shorten, shorten_private

MERGED = "ionpeak.core"
_ROOT, _EXTRACTOR = "ionpeak", "ionpeak.extractor"
_OBSERVED = {"Background", "Candidate", "Model"}  # what an observer is given
Trees = dict[str, ast.Module]


def packed(sources: dict[str, str]) -> dict[str, str]:
    """The packed source for each path in `sources`, and for the merged module."""
    paths = {_module_name(path): path for path in sources}
    trees = {name: _bare(ast.parse(sources[path]), path) for name, path in paths.items()}
    merged = _needed(trees, paths)
    for number, name in enumerate(merged):
        rename(trees[name], {n: f"{n}_{number}" for n in defined_in(trees[name]) if n[0] == "_"})
    names = Counter(n for name in merged for n in defined_in(trees[name]))
    if twice := [name for name, times in names.items() if times > 1]:
        raise ValueError(f"the core's modules cannot be merged: each of {twice} is defined twice")

    homes = _homes(trees, merged)
    bodies = {name: [n for n in trees[name].body if not _imports(n, merged)] for name in merged}
    public = {name: [n for n in defined_in(trees.pop(name)) if n[0] != "_"] for name in merged}
    exported = _exported(trees[_ROOT])
    _postpone_extractor(trees[_ROOT])
    core = ast.Module([node for body in bodies.values() for node in body], [])
    for tree in (core, *trees.values()):
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module in merged:
                node.module = homes[node.module]
    short = shorten(core, trees.values(), exported | _OBSERVED)
    for tree in trees.values():
        shorten_private(tree, [core, *trees.values()])
    texts = {paths[name]: _text(tree) for name, tree in trees.items()}
    for name, defined in public.items():
        listed = ", ".join(f"{short.get(n, n)} as {n}" for n in defined)
        texts[paths[name]] = f"from {homes[name]} import {listed}"
    common, extractor = (
        ast.Module([node for name in merged if homes[name] == home for node in bodies[name]], [])
        for home in (MERGED, _EXTRACTOR)
    )
    used = {node.id for node in ast.walk(extractor) if isinstance(node, ast.Name)}
    borrowed = ", ".join(sorted(used.intersection(defined_in(common))))
    texts[paths[_EXTRACTOR]] = f"from {MERGED} import {borrowed}\n{_text(extractor)}"
    return texts | {MERGED.replace(".", "/") + ".py": _text(common)}


def _homes(trees: Trees, merged: list[str]) -> dict[str, str]:
    """Where each of the `merged` modules goes: to the extractor, if nothing else imports it."""
    common: set[str] = set()
    importers = [name for name in trees if name not in merged]
    while importers:
        for node in ast.walk(trees[importers.pop()]):
            if isinstance(node, ast.ImportFrom) and node.module in merged:
                if node.module not in (*common, _EXTRACTOR):
                    common.add(node.module)
                    importers.append(node.module)
    return {name: MERGED if name in common else _EXTRACTOR for name in merged}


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


def _imports(node: ast.AST, modules: list[str]) -> bool:
    return isinstance(node, ast.ImportFrom) and node.module in modules


def _needed(trees: Trees, paths: dict[str, str]) -> list[str]:
    """The plain modules that importing the core loads, each behind those that it imports."""
    order: list[str] = []
    seen = set()

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for node in trees[name].body:
                if isinstance(node, ast.ImportFrom) and node.module in trees:
                    visit(node.module)
            if not paths[name].endswith("__init__.py"):
                order.append(name)

    visit(_ROOT)
    return order
