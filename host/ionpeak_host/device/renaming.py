"""Gives a module's inner names a few short ones, used over and over."""

import ast
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import count
from string import ascii_letters

# Attributes of these may be meant where a class has one of the same name.
_FOREIGN = {name for kind in (list, dict, str, bytes, array, float) for name in dir(kind)}


def defined_in(tree: ast.Module) -> list[str]:
    """The functions, classes and variables at its top level."""
    names = []
    for node in tree.body:
        if isinstance(node, (ast.FunctionDef, ast.ClassDef)):
            names.append(node.name)
        elif isinstance(node, ast.Assign):
            names += [n.id for t in node.targets for n in ast.walk(t) if isinstance(n, ast.Name)]
    return names


def arguments_of(function: ast.FunctionDef) -> list[ast.arg]:
    return [node for node in ast.walk(function.args) if isinstance(node, ast.arg)]


def rename(scope: ast.Module | ast.FunctionDef, names: dict[str, str]) -> None:
    """Variables throughout `scope`, and the functions and classes at its top level."""
    for node in ast.walk(scope):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
        elif isinstance(node, ast.arg):
            node.arg = names.get(node.arg, node.arg)
    for node in scope.body:
        if isinstance(node, (ast.FunctionDef, ast.ClassDef)):
            node.name = names.get(node.name, node.name)


def shorten(
    module: ast.Module, others: Iterable[ast.Module], public: set[str], named: set[str]
) -> dict[str, str]:
    """Rename what only `module` refers to. Gives the new names of those at its top level.

    The `public` classes keep their names, their attributes and their arguments. So does whatever
    the `others` mention, and whatever stands in a text or as a keyword anywhere. What is
    `named` keeps its own name only.
    """
    outside = [node for tree in others for node in ast.walk(tree)]
    everywhere = [*outside, *ast.walk(module)]
    keywords = {node.arg or "" for node in everywhere if isinstance(node, ast.keyword)}
    mentioned = _reached(outside)
    # The kernels are classes of other modules, whose attributes this one uses.
    for node in outside:
        if isinstance(node, ast.ClassDef):
            mentioned |= {name for name in _members(node) if not _is_private(name)}
    related = _related(everywhere)
    single = ast.Module([node for node in module.body if node not in related], [])
    mentioned |= {name for owner in related for name in _members(owner)}
    mentioned |= _reached([node for owner in related for node in ast.walk(owner)])
    _shorten_members(single, public, _texts(everywhere) | mentioned | _FOREIGN)

    for node in module.body:
        for function in node.body if isinstance(node, ast.ClassDef) else [node]:
            if isinstance(function, ast.FunctionDef):
                if getattr(node, "name", "") not in public or _is_private(function.name):
                    _shorten_arguments(function, keywords)
    imported = {node.name for node in outside if isinstance(node, ast.alias)}
    constants = [n for n in module.body if ast.unparse(n).partition(" = ")[2].startswith("const(")]
    # A class's variable or a function's argument may be spelled like one of the module's names.
    alike = {
        name for node in module.body if isinstance(node, ast.ClassDef) for name in _variables(node)
    }
    alike |= {node.arg for node in ast.walk(module) if isinstance(node, ast.arg)}
    kept = public | named | imported | alike | set(defined_in(ast.Module(constants, [])))
    names = dict(zip(sorted(set(defined_in(module)) - kept), _short_names("_"), strict=False))
    rename(module, names)
    return names


def shorten_private(module: ast.Module, everywhere: Iterable[ast.Module]) -> None:
    """Rename its private functions and their arguments, and its classes' private attributes.

    A class that inherits or is inherited from shares those: see `shorten_inherited`.
    """
    nodes = [node for tree in everywhere for node in ast.walk(tree)]
    kept, related = _texts(nodes) | _reached(nodes), _related(nodes)
    for owner in module.body:
        if isinstance(owner, ast.ClassDef) and owner not in related:
            _shorten_members(ast.Module([owner], []), {owner.name}, kept)
    keywords = {node.arg or "" for node in nodes if isinstance(node, ast.keyword)}
    kernels = [n for n in module.body if getattr(n, "name", "").endswith("Kernels")]
    inner = [node for owner in kernels for node in ast.walk(owner)]
    for function in ast.walk(module):
        if isinstance(function, ast.FunctionDef) and (
            _is_private(function.name) or function in inner
        ):
            _shorten_arguments(function, keywords)
    kept |= {node.name for node in nodes if isinstance(node, ast.alias)}
    functions = [node.name for node in module.body if isinstance(node, ast.FunctionDef)]
    private = sorted(set(filter(_is_private, functions)) - kept)
    rename(module, dict(zip(private, _short_names("_"), strict=False)))


def shorten_inherited(everywhere: list[ast.Module]) -> None:
    """Rename the private attributes of related classes, each alike in all of its family.

    Those of a `Source` stay, as builders inherit from it too.
    """
    nodes = [node for tree in everywhere for node in ast.walk(tree)]
    related, kept = _related(nodes), _texts(nodes) | _reached(nodes)
    for eldest in {owner.name for owner in related if not _bases(owner)} - {"Source"}:
        family = [owner for owner in related if eldest in (_bases(owner) or {owner.name})]
        private = {name for owner in family for name in _members(owner) if _is_private(name)}
        names = dict(zip(sorted(private - kept), _short_names("_"), strict=False))
        for member in (node for owner in family for node in owner.body):
            if isinstance(member, ast.FunctionDef):
                member.name = names.get(member.name, member.name)
            else:
                rename(ast.Module([member], []), names)
            for node in ast.walk(member):
                if isinstance(node, ast.Attribute):
                    node.attr = names.get(node.attr, node.attr)


def _bases(owner: ast.ClassDef) -> set[str]:
    """`Kernels` is only an interface."""
    return {ast.unparse(base).rpartition(".")[2] for base in owner.bases} - {"Kernels"}


def _related(nodes: list[ast.AST]) -> list[ast.ClassDef]:
    """The classes that inherit or are inherited from. None may do both."""
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    inherited = {base for owner in classes for base in _bases(owner)}
    if both := [c.name for c in classes if _bases(c) - {c.name} and c.name in inherited]:
        raise ValueError(
            f"the attributes of {both} cannot be renamed: three generations share them"
        )
    return [owner for owner in classes if _bases(owner) or owner.name in inherited]


def _texts(nodes: list[ast.AST]) -> set[str]:
    return {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}


def _reached(nodes: list[ast.AST]) -> set[str]:
    """The attributes that are used on other objects than `self`."""
    uses = [node for node in nodes if isinstance(node, ast.Attribute)]
    return {use.attr for use in uses if ast.unparse(use.value) != "self"}


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__")


def _short_names(prefix: str) -> Iterator[str]:
    return (prefix + ascii_letters[k % 52] + str(k // 52 or "") for k in count())


def _variables(owner: ast.ClassDef) -> set[str]:
    return set(defined_in(ast.Module([n for n in owner.body if isinstance(n, ast.Assign)], [])))


def _members(owner: ast.ClassDef) -> set[str]:
    """Its methods, its own variables and what it sets on `self`."""
    return set(defined_in(ast.Module(owner.body, []))) | {
        node.attr
        for node in ast.walk(owner)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    }


def _shorten_members(module: ast.Module, public: set[str], kept: set[str]) -> None:
    """Two attributes can share a name if no class has both."""
    classes = [node for node in module.body if isinstance(node, ast.ClassDef)]
    owners = defaultdict(set)
    for owner in classes:
        kept = kept | _variables(owner)
        for name in _members(owner):
            owners[name].add(owner.name)
    holders: dict[str, set[str]] = defaultdict(set)
    names = {}
    for name in sorted(owners.keys() - kept):
        if _is_private(name) or not (name.endswith("__") or owners[name] & public):
            names[name] = next(n for n in _short_names("_") if not holders[n] & owners[name])
            holders[names[name]] |= owners[name]
    for node in ast.walk(module):
        if isinstance(node, ast.Attribute):
            node.attr = names.get(node.attr, node.attr)
    for method in (node for owner in classes for node in owner.body):
        if isinstance(method, ast.FunctionDef):
            method.name = names.get(method.name, method.name)


def _shorten_arguments(function: ast.FunctionDef, keywords: set[str]) -> None:
    arguments = [argument.arg for argument in arguments_of(function)]
    taken = {node.id for node in ast.walk(function) if isinstance(node, ast.Name)} | set(arguments)
    long = [name for name in arguments if name != "self" and name not in keywords]
    free = (name for name in _short_names("") if name not in taken)
    rename(function, dict(zip(long, free, strict=False)))
