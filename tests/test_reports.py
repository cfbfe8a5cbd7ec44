"""Reports, plots, notebook displays and the first steps of a new user."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
import sympy
from helpers import ROOT, at, mm1_with, read, run
from matplotlib.figure import Figure

import orbitq
from orbitq.auditing.latex import from_latex
from orbitq.blocks import Display
from orbitq.cli import app
from orbitq.render.mathematics import pieces, width

HOSTILE = r"<script>x</script> \input{/none} 100% $a_b$ | `c` Очередь 水"
CLAIMS = f"""model = "mm1"
[[claim]]
name = '{HOSTILE}'
quantity = "heavy_load.shape"
formula = "mu/sigma - 1"
"""


def hostile_model():
    model = mm1_with(
        {"темп_1": 0.2, "ν": 1}, service=("n == 1", "mu + темп_1 * ν", "n = 0"), measures={HOSTILE: "E(n)"}
    )
    return orbitq.Model(**{**model.document, "name": HOSTILE})


@pytest.mark.slow
def test_a_new_model_goes_to_a_self_contained_report(tmp_path):
    assert run("new", "mine.toml", cwd=tmp_path).returncode == 0
    assert run("new", "mine.toml", cwd=tmp_path).returncode == 2
    assert run("report", "mine.toml", "-o", "mine.html", cwd=tmp_path).returncode == 0
    page = (tmp_path / "mine.html").read_text(encoding="utf-8")
    assert page.count("<img") == page.count('src="data:') == page.count("src=") == 3
    assert f"{orbitq.solve(tmp_path / 'mine.toml').orbit.mean:.10g}" in page
    for source in re.findall(r"<math.*?</math>", page):
        assert "\\" not in "".join(ElementTree.fromstring(source).itertext())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.html", "mine.toml"]


def test_a_long_formula_keeps_its_value_when_it_is_broken_into_pieces():
    slow = orbitq.derive_formulas("mmn", {"N": 4}, check=False).slow_retrial
    values, lines = {"lambda": 2, "mu": 3, "x": 5}, pieces(Display("", slow.diffusion))
    assert len(lines) > 5
    assert max(map(width, lines)) < 130
    source = " ".join(lines).replace("{}", "")
    assert sympy.Rational(read(from_latex(source, "", values, ()), values)) == at(slow.diffusion, values)


@pytest.mark.parametrize("suffix", [".html", ".md", ".tex"])
def test_an_audit_keeps_text_as_text(tmp_path, suffix):
    (tmp_path / "claims.toml").write_text(CLAIMS, encoding="utf-8")
    done = orbitq.report(tmp_path / "claims.toml", tmp_path / f"audit{suffix}")
    written = done.files[0].read_text(encoding="utf-8")
    assert not done.passed
    assert "refuted" in written.lower()
    assert (r"\input{" if suffix == ".tex" else "<script>") not in written


def test_only_our_own_files_are_replaced(tmp_path):
    (tmp_path / "claims.toml").write_text(CLAIMS, encoding="utf-8")
    for _ in range(2):
        orbitq.report(tmp_path / "claims.toml", page := tmp_path / "audit.md")
    page.write_text(page.read_text(encoding="utf-8") + "My remark", encoding="utf-8")
    with pytest.raises(orbitq.ModelError, match="edited"):
        orbitq.report(tmp_path / "claims.toml", page)
    (picture := tmp_path / "mine.png").write_text("mine")
    assert run("solve", "mm1", "--plot", picture).returncode == 2
    assert picture.read_text() == "mine"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("subject", [hostile_model, lambda: "mg1", lambda: "guard"])
def test_latex_compiles_within_the_margins(tmp_path, subject):
    orbitq.report(subject(), tmp_path / "my study.tex")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "my study.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=True).stdout
    assert all(float(size) < 12 for size in re.findall(r"Overfull \\hbox \(([\d.]+)pt", log))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["constant-rate", "impatience", "loss", "M/D/1"])
def test_reports_of_other_kinds_of_model(tmp_path, name):
    page, *pictures = orbitq.report(name, tmp_path / "study.md").files
    assert re.findall(r"\]\((.*)\)", page.read_text(encoding="utf-8")) == [picture.name for picture in pictures] != []


@pytest.mark.parametrize(
    ("words", "start"),
    [
        (["solve", "mm1", "--plot", "a.png"], b"\x89PNG"),
        (["compare", "mm1", "--grid", "rho=0.5,0.9", "--only", "gamma", "--plot", "a.svg"], b"<?xml"),
        (["optimize", "loss", "--vary", "N=20..24", "--minimize", "N + 9000 * loss", "--plot", "a.pdf"], b"%PDF"),
    ],
)
@pytest.mark.slow
def test_plots(tmp_path, words, start):
    for _ in range(2):
        assert run(*words, cwd=tmp_path).returncode == 0
    assert (tmp_path / words[-1]).read_bytes().startswith(start)


def test_notebook_displays():
    model, solution = hostile_model(), orbitq.solve("mm1")
    grid = orbitq.compare("mm1", grid={"rho": [0.5, 0.9, 2]}, only=["gamma"])
    assert "&lt;script&gt;" in model._repr_html_()
    assert "<mfrac>" in orbitq.derive_formulas(model, check=False)._repr_html_()
    for result in (solution, solution.orbit, orbitq.approximate("mm1", "gamma"), grid):
        assert "<table>" in result._repr_html_()
    (line,) = solution.orbit.plot(Figure().subplots()).lines
    assert line.get_ydata()[:3] == pytest.approx(solution.orbit.pmf[:3])
    assert list(grid.to_pandas().gamma[:2]) == [row.kolmogorov["gamma"] for row in grid.rows[:2]]


@pytest.mark.slow
def test_the_tutorial_notebook_runs():
    import nbclient
    import nbformat

    notebook = nbclient.execute(nbformat.read(ROOT / "examples" / "tutorial.ipynb", 4), cwd=ROOT / "examples")
    kinds = {kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert {"text/html", "image/png"} <= kinds


def test_every_command_has_an_example():
    assert all(f"Example: orbitq {one.callback.__name__}" in one.callback.__doc__ for one in app.registered_commands)


@pytest.mark.slow
def test_a_failed_validation_stands_in_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr("orbitq.codegen.generate.TOLERANCE", 0)
    assert not orbitq.report("mm1", tmp_path / "study.md").passed
    assert "validation failed" in (tmp_path / "study.md").read_text()
