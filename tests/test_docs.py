"""Run the examples in the manual and in the docstrings.

A `toml` or `csv` block whose first line is `# name` is saved under that name. In a `console` block
each command must succeed unless it is marked `# exit 1`, and print the lines shown under it, in order.
`...` stands for any text.
"""

import doctest
import re
import shlex

import pytest
from helpers import ROOT, run

import orbitq
from orbitq.language import model as definition

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```(?:{language})\n(.*?)^```", page.read_text(encoding="utf-8"))


LONG = (
    "README.md",
    "tutorial.md",
    "commands.md",
    "higher-orders.md",
    "general-service.md",
    "generate.md",
    "reports.md",
    "claims.md",
    "general-times.md",
    "model-file.md",
    "approximations.md",
)


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=pytest.mark.slow if p.name in LONG else ()) for p in PAGES if blocks(p, "console|pycon")],
    ids=lambda page: page.name,
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "toml|csv|console"):
        if named := re.match(r"# (\S+)\n", block):
            (tmp_path / named[1]).write_text(block[named.end() :], encoding="utf-8")
        for example in block.split("$ orbitq ")[1:]:
            command, *shown = example.splitlines()
            done = run(*shlex.split(command, comments=True))
            assert done.returncode == int(command.endswith("# exit 1")), done.stderr
            printed = (" ".join(line.split()) for line in done.stdout.splitlines())
            for line in shown:
                pattern = re.escape(" ".join(line.split())).replace(re.escape("..."), ".*")
                is_there = line == "..." or any(re.fullmatch(pattern, one) for one in printed)
                assert is_there, f"{command}:\n{done.stdout}"
    session = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page.name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(session).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("module", [orbitq, definition])
def test_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed
