from contextlib import suppress
from fractions import Fraction

import pytest
from helpers import read
from hypothesis import given, settings
from hypothesis import strategies as st

from orbitq import LimitError, ModelError, OrbitqError
from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.printing import show
from orbitq.language.expressions.parser import Scope, parse

VALUES = {"a": 3, "b": "1/2", "lambda": 4, "E": 5, "I": 7, "λ": 2, "min": 9}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.2", Fraction(1, 5)),
        ("1e-3 + .5", Fraction(501, 1000)),
        ("1 - a - b", Fraction(-5, 2)),
        ("a / b / 2", 3),
        ("-a^2", -9),
        ("2^3^2", 512),
        ("2**-1 * a", Fraction(3, 2)),
        ("lambda * E - I + λ", 15),
        ("min(a, min, 2) + max(a, b)", 5),
        ("sqrt(9/4) + exp(0) + log(1)", Fraction(5, 2)),
        ("1 < a < 3", 0),
        ("not a == 2 and b < 1", 1),
        ("a == 3 or b == 1 and a == 0", 1),
        ("lambda * (a > 2)", 4),
        ("a != 3 and 1 / (a - 3) > 0", 0),
    ],
)
def test_values(text, value):
    assert read(text, VALUES) == value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lamda + 1", "column 1 .* Did you mean 'lambda'"),
        ("a + sqr(2)", "column 5 .* Did you mean 'sqrt'"),
        ("2 a", "needs '\\*'"),
        ("a (1 + b)", "a \\* \\("),
        ("a = 1", "=="),
        ("(a + 1", "expected '\\)'"),
        ("", "found the end"),
        ("1 / 0", "undefined"),
        ("__import__('os').getcwd()", "not a function"),
        ("a.real", "found '.'"),
        ("[a]", "holds only"),
        ("a if b else 1", "found 'if'"),
        ("P(a)", "measures"),
    ],
)
def test_errors_give_place_and_remedy(text, words):
    with pytest.raises(ModelError, match=words):
        parse(text, "here", Scope(VALUES))


@pytest.mark.parametrize(
    "text",
    [
        "a+" * 6000 + "a",
        "(" * 500 + "a" + ")" * 500,
        "-" * 500 + "a",
        "9^9^9",
        "a^999",
        "(a^99)^99",
        "1e9999",
    ],
    ids=range(7),
)
def test_limits(text):
    with pytest.raises(LimitError):
        parse(text, "here", Scope(VALUES))


PIECES = [*VALUES, *"+-*/^(),<=.0129 ", "**", "==", " and ", "not ", "sqrt(", "log(", "max(", "1e3"]


@settings(max_examples=500, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_gives_a_tree_or_our_error(text):
    with suppress(OrbitqError):
        assert parse(text, "here", Scope(VALUES)) is not None


FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "E", "I", "2", "0.3"]),
    lambda part: (
        st.tuples(part, st.sampled_from("+-*/"), part).map(lambda p: "({} {} {})".format(*p))
        | st.tuples(part, st.sampled_from(["2", "-1", "-3"])).map(lambda p: "({})^{}".format(*p))
        | part.map("-{}".format)
    ),
    max_leaves=8,
)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(FORMULAS)
def test_printed_formulas_read_back(text):
    with suppress(ModelError):
        if (value := read(text, VALUES)) is not None:
            assert read(show(to_sympy(parse(text, "here", Scope(VALUES)))), VALUES) == value
