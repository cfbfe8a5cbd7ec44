"""LaTeX is read whole, or refused."""

import contextlib
from fractions import Fraction

import pytest
from helpers import read
from hypothesis import given, settings
from hypothesis import strategies as st

from orbitq import OrbitqError
from orbitq.auditing.latex import from_latex

VALUES = {"lambda": 2, "mu": 3, "x": 5, "mu1": 7, "q_2": 11, "N": 4, "sigma": 13}


def value(text):
    return read(from_latex(text, "latex", VALUES, ()), VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"\lambda (1+x)", 12),
        (r"\lambda\left(1 + x\right)^2 \mu", 216),
        (r"\frac{\mu}{\sigma} + 1", Fraction(16, 13)),
        (r"\frac12 x", Fraction(5, 2)),
        (r"\dfrac{\mu_1 q_{2}}{2\lambda}", Fraction(77, 4)),
        (r"\mu_1^2 - \mu^2", 40),
        (r"x^{-1} \cdot x^{N - 1}", 25),
        (r"\sqrt{N} x", 10),
        (r"-x^2", -25),
        (r"\bigl[\lambda + \{\mu - x\}\bigr] \, x", 0),
        (r"λμ − x", 1),
        (r"\min(x, N) \max\{x, N\}.", 20),
        (r"$0.25 N$", 1),
        (r"\lambda < N \mu", 1),
    ],
)
def test_what_is_read(text, expected):
    assert value(text) == expected


def test_a_sum_covers_its_term_only():
    assert from_latex(r"\sum_{k=0}^N \frac{x^k}{k!} + 1", "", VALUES, ()).endswith(", k, 0, N) + 1")


@pytest.mark.parametrize(
    "text",
    [
        r"x/\lambda\mu",
        "x^23",
        r"2\frac{1}{2}",
        "(x",
        "x)",
        r"x \pm 1",
        r"\int x",
        "x^2^3",
        "1 2",
        r"\ln x \mu",
        "x +",
        "",
    ],
)
def test_what_is_ambiguous_or_unknown_is_refused_with_its_column(text):
    with pytest.raises(OrbitqError, match="column"):
        value(text)


COMMANDS = r"\frac \sqrt \sum \mathrm \left \mu \binom \ln \le \{ \}"
PIECES = [*COMMANDS.split(), *"{}()[]_^+-/!=,.' 12xeH²\\"]


@settings(derandomize=True, max_examples=1500, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_a_formula_or_our_error(text):
    with contextlib.suppress(OrbitqError):
        plain = from_latex(text, "latex", VALUES, ("H",))
        assert plain.count("(") == plain.count(")")
        assert plain.count("x") - plain.count("exp") == text.count("x")


@pytest.mark.parametrize("piece", ["{", r"\frac{", r"\sqrt{", "x^{", r"\mathrm{", r"\mathrm", r"\sum_{k=0}^N"])
def test_deep_nesting_is_refused(piece):
    with pytest.raises(OrbitqError):
        value(piece * 700)
