"""Imports run one way, and the references never see a derived formula."""

import ast

import pytest
from helpers import ROOT

ALLOWED = {
    "language": ("orbitq.language",),
    "derive": ("orbitq.derive", "orbitq.language"),
    "numerics": ("orbitq.numerics", "orbitq.language"),
    "codegen": ("orbitq.codegen", "orbitq.derive", "orbitq.numerics", "orbitq.language"),
    "generated": (),
}


def imports(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path}: a relative import would escape this test"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", ALLOWED)
def test_imports_run_one_way(folder):
    assert [n for n in imports(folder) if n.startswith("orbitq") and not n.startswith(ALLOWED[folder])] == []


@pytest.mark.parametrize("folder", ["numerics", "language", "generated"])
def test_no_sympy_in_the_numeric_parts(folder):
    assert [name for name in imports(folder) if name.startswith("sympy")] == []
