"""Equations in generic indices, and the steps of each method."""

import re
import shutil
import subprocess

import mpmath
import pytest
from helpers import mm1_with, run

import orbitq
from orbitq.api import family_of
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.steps.generic import regions_of
from orbitq.quantities import by_path
from orbitq.quantities.checking import check
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results
from orbitq.quantities.trials import Bench
from orbitq.render.derivation_json import derivation_json

STEPS = Request(moments=2, steps=True)


def servers(service="n * mu", size=3):
    rows = {
        "arrival": ("n < N", "lambda", "n += 1"),
        "blocked": ("n == N", "lambda", "i += 1"),
        "retrial": ("n < N", "i * sigma", "n += 1, i -= 1"),
        "service": ("1", service, "n -= 1"),
    }
    return mm1_with({"N": size}, {"n": "0..N"}, **rows)


@pytest.mark.parametrize(("name", "count"), [("mmn", 2), ("mh2n", 2), ("guard", 3)])
def test_there_is_one_equation_for_the_interior_and_one_for_each_boundary(name, count):
    assert len(regions_of(family_of(name).stages).cases) == count


@pytest.mark.parametrize("model", ["guard", servers("n * mu * (1 + (n > 6))"), "erlang"], ids=["guard", "far", "E2"])
@pytest.mark.parametrize("path", ["generic.equations", "generic.slow_retrial"])
def test_generic_equations_hold_at_a_size_that_they_were_not_made_from(model, path):
    quantity, other = by_path(path), family_of(model, {"N": 11})
    found = quantity.found(family_of(model).stages, STEPS)
    assert check(quantity, found, Bench(other, other.stages)).verdict == "agrees"


@pytest.mark.parametrize("name", ["mmn", "guard", pytest.param("impatience", marks=pytest.mark.slow)])
def test_keeping_the_size_gives_the_diffusion(name):
    general = orbitq.derive_formulas(name, check=False, keep="N").slow_retrial.diffusion
    for size in (2, 7):
        own = orbitq.derive_formulas(name, {"N": size}, check=False, moments=2).slow_retrial.diffusion
        values = {n: mpmath.mpf(v) for n, v in (orbitq.solve(name).parameters | {"N": size, "x": 0.37}).items()}
        assert numeric(general, values, {}) == pytest.approx(numeric(own, values, {}))


@pytest.mark.parametrize("name", ["collisions", pytest.param("breakdowns", marks=pytest.mark.slow)])
def test_every_step_is_checked(name):
    document = derivation_json(Results(family_of(name), STEPS))
    assert {document["checked"][f"steps.{method}"] for method in document["steps"]} == {"agrees"}
    order = dict.fromkeys(line["step"] for line in document["steps"]["slow_retrial"])
    assert list(order) == ["tilted", "order 0", "drift", "order 1", "diffusion"]


def test_descriptions_name_what_the_model_has_and_survive_expand(tmp_path):
    with pytest.raises(orbitq.ModelError, match="descriptions"):
        orbitq.Model(**orbitq.load("mm1").document, descriptions={"nu": "no such rate"})
    (tmp_path / "mine.toml").write_text(run("expand", "mh2n").stdout, encoding="utf-8")
    model = orbitq.load(tmp_path / "mine.toml")
    assert (model.description, model.descriptions) == (
        orbitq.load("mh2n").description,
        orbitq.load("mh2n").descriptions,
    )
    assert "arrival rate" in model._repr_html_()


ARTICLE = r"""\documentclass{article}
\usepackage{amsmath,amsthm,array,booktabs,graphicx,longtable}
\newtheorem{theorem}{Theorem}
\begin{document}
\input{pasted}
\end{document}
"""


@pytest.mark.slow
@pytest.mark.parametrize("words", ["mh2n --keep N --steps", "breakdowns --steps", "mg1"])
def test_the_latex_pastes_into_a_plain_article(tmp_path, words):
    source = run("derive", *words.split(), "--latex", "--no-check").stdout
    labels = re.findall(r"\\label\{(.*?)\}", source)
    assert len(set(labels)) == len(labels) > 10
    assert set(re.findall(r"\\eqref\{(.*?)\}", source)) <= set(labels)
    assert set(re.findall(r"\\cite\{(.*?)\}", source)) == set(re.findall(r"\\bibitem\{(.*?)\}", source))
    assert "\\begin{theorem}" in source
    if shutil.which("pdflatex"):
        (tmp_path / "pasted.tex").write_text(source, encoding="utf-8")
        (tmp_path / "article.tex").write_text(ARTICLE)
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "article.tex"]
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=True).stdout
        assert all(float(size) < 30 for size in re.findall(r"Overfull \\hbox \(([\d.]+)pt", log))
