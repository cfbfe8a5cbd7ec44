"""Imports run one way, with no circle, and the references never see a derived formula."""

import ast
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter

import pytest
from helpers import ROOT

ALLOWED = {
    "language": ("orbitq.language",),
    "derive": ("orbitq.derive", "orbitq.language"),
    "numerics": ("orbitq.numerics", "orbitq.language"),
    "codegen": ("orbitq.codegen", "orbitq.derive", "orbitq.numerics", "orbitq.language"),
    "generated": ("orbitq.codegen.runtime",),
}


def module_name(path):
    parts = [part for part in path.relative_to(ROOT).with_suffix("").parts if part not in ("toolkit", "__init__")]
    return ".".join(["orbitq", *parts])


MODULES = {module_name(path): path for folder in (*ALLOWED, "toolkit") for path in (ROOT / folder).rglob("*.py")}


def imported_by(path):
    """Imports inside functions, and those for types alone, count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: a relative import would escape this test"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def imports(folder):
    found = {name for path in (ROOT / folder).rglob("*.py") for name in imported_by(path)}
    assert found
    return found


@pytest.mark.parametrize("folder", ALLOWED)
def test_imports_run_one_way(folder):
    assert [n for n in imports(folder) if n.startswith("orbitq") and not n.startswith(ALLOWED[folder])] == []


@pytest.mark.parametrize("folder", ["numerics", "language", "generated"])
def test_no_sympy_in_the_numeric_parts(folder):
    assert [name for name in imports(folder) if name.startswith("sympy")] == []


def test_the_runtime_needs_nothing_else_of_orbitq():
    assert [n for n in imports("codegen/runtime") if n.startswith("orbitq") and "codegen.runtime" not in n] == []


def test_no_import_circle():
    graph = {name: set(imported_by(path)) & MODULES.keys() for name, path in MODULES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {name for name, path in MODULES.items() if path.name == "__init__.py"} - set(listed) == set()


@pytest.mark.parametrize(("words", "library"), [("solve mmn", "sympy"), ("--help", "numpy")])
def test_heavy_libraries_load_only_when_needed(words, library):
    command = [sys.executable, "-X", "importtime", "-m", "orbitq", *words.split()]
    loaded = {
        line.split("|")[-1].strip()
        for line in subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    }
    assert "typer" in loaded
    assert library not in loaded
