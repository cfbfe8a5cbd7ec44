"""The runtime of a generated module: imported from orbitq, or copied in so that the module stands alone."""

import ast
import builtins
import re
from collections.abc import Collection, Iterator
from functools import cache
from graphlib import TopologicalSorter
from importlib.resources import files
from itertools import groupby
from typing import NamedTuple

PACKAGE = "orbitq.codegen.runtime"
_WIDEST = 120


class Definition(NamedTuple):
    """A statement at the top of a runtime module, with the names that it binds and the nodes that name something."""

    module: str
    names: tuple[str, ...]
    lines: list[str]
    first: int
    nodes: list[ast.Name]

    def renamed(self, names: Collection[str]) -> str:
        lines = [line.encode() for line in self.lines]
        for node in sorted(self.nodes, key=lambda node: -node.col_offset):
            line, k = lines[node.lineno - self.first], node.col_offset
            if node.id in names and line[k:].startswith(node.id.encode()):
                lines[node.lineno - self.first] = line[:k] + b"_" + line[k:]
        return re.sub(r"(?m)^(def|class) ", r"\1 _", b"\n".join(lines).decode(), count=1)


class Runtime(NamedTuple):
    """`definitions` come after those that they import. `imports` has the statement that binds each library's name."""

    definitions: list[Definition]
    imports: dict[str, tuple[str, str]]
    titles: dict[str, str]


def _bound(statement: ast.stmt) -> tuple[str, ...]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return (statement.name,)
    return tuple(n.id for n in ast.walk(statement) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))


def _definitions(module: str, source: str, tree: ast.Module) -> Iterator[Definition]:
    lines = source.splitlines()
    for statement, following in zip(tree.body, [*tree.body[1:], None], strict=True):
        if names := _bound(statement):
            first = min(node.lineno for node in (statement, *getattr(statement, "decorator_list", ())))
            last = following if isinstance(following, ast.Expr) else statement  # a constant's docstring
            nodes = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
            yield Definition(module, names, lines[first - 1 : last.end_lineno], first, nodes)


@cache
def runtime() -> Runtime:
    paths = sorted((p for p in files(PACKAGE).iterdir() if re.fullmatch(r"[a-z]\w*\.py", p.name)), key=str)
    sources = {path.name.removesuffix(".py"): path.read_text(encoding="utf-8") for path in paths}
    trees = {module: ast.parse(source) for module, source in sources.items()}
    needs: dict[str, list[str]] = {module: [] for module in trees}
    imports: dict[str, tuple[str, str]] = {}
    for module, tree in trees.items():
        for statement in tree.body:
            origin = getattr(statement, "module", "")
            if origin.startswith(PACKAGE):
                needs[module].append(origin.rpartition(".")[2])
            elif isinstance(statement, ast.Import | ast.ImportFrom):
                imports |= {alias.asname or alias.name: (origin, alias.name) for alias in statement.names}
    order = TopologicalSorter(needs).static_order()
    definitions = [one for module in order for one in _definitions(module, sources[module], trees[module])]
    return Runtime(definitions, imports, {module: ast.get_docstring(tree) or "" for module, tree in trees.items()})


def _used_by(code: str) -> list[Definition]:
    words = set(re.findall(r"(?<![\w.])_(\w+)", code))
    return [one for one in runtime().definitions if words.intersection(one.names)]


def _import_lines(bindings: dict[str, tuple[str, str]]) -> list[str]:
    """From each name's origin and its name there."""
    items = sorted((origin, name if own == name else f"{name} as {own}") for own, (origin, name) in bindings.items())
    lines = [f"import {item}" for origin, item in items if not origin]
    for origin, own in groupby((pair for pair in items if pair[0]), key=lambda pair: pair[0]):
        listed = [item for _, item in own]
        for k in range(0, len(listed), 3):
            start, line = f"from {origin} import ", ", ".join(listed[k : k + 3])
            lines += [start + line] if len(start + line) <= _WIDEST else [start + item for item in listed[k : k + 3]]
    return lines


def shared_runtime(code: str) -> str:
    """The imports that `code` needs."""
    words = set(re.findall(r"(?<![\w.])_(\w+)", code))
    found = [(one.module, name) for one in _used_by(code) for name in one.names if name in words]
    lines = _import_lines({f"_{name}": (f"{PACKAGE}.{module}", name) for module, name in found})
    return "\n".join([*(["import numpy as np"] * ("np." in code)), "from numpy.typing import ArrayLike", "", *lines])


def copied_runtime(code: str, public: Collection[str]) -> tuple[str, str]:
    """The imports and the definitions that `code` needs. None of their names can be hidden by a `public` one."""
    everything, imports, titles = runtime()
    by_name = {name: one for one in everything for name in one.names}
    needed = _used_by(code)
    for one in needed:
        needed += (by_name[n.id] for n in one.nodes if n.id in by_name and by_name[n.id] not in needed)
    read = {node.id for one in needed for node in one.nodes} | {"np", "ArrayLike"}
    libraries = {name: imports[name] for name in read & imports.keys()}
    libraries |= {name: ("builtins", name) for name in read.intersection(public) if hasattr(builtins, name)}
    private = {name for name in libraries if name.islower() and name != "np"}
    header = _import_lines({"_" * (name in private) + name: origin for name, origin in libraries.items()})
    sections = []
    for module, own in groupby((one for one in everything if one in needed), key=lambda one: one.module):
        sections.append("\n".join(f"# {line}".rstrip() for line in titles[module].splitlines()))
        sections += (one.renamed({*by_name, *private}) for one in own)
    return "\n".join(header), "\n\n\n".join(sections)
