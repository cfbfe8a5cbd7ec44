"""Files as people type and save them give the same result."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitq
from orbitq.language.expressions.parser import Scope, parse
from orbitq.language.files.as_people_type import as_toml, positions

PLAIN = """name = "Queue"  # it's "plain"
[parameters]
lambda = 5e-1
mu = 1
sigma = 1
[state]
i = "0.."
n = "0..1"
[transitions]
arrival = { when = "n <= 0", rate = "lambda", then = "n = 1" }
blocked = { when = "n == 1", rate = "lambda", then = "i += 1" }
retrial = { when = "n == 0", rate = "i * sigma", then = "n = 1, i -= 1" }
service = { when = "n == 1", rate = "mu", then = "n = 0" }
"""
RUSSIAN = PLAIN.replace("mu", "темп").replace("arrival", "вызов").replace("Queue", "Очередь")
CURLY = PLAIN.replace('= "', "= “").replace('"', "”")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (RUSSIAN, "utf-16"),
        (PLAIN, "utf-16-be"),
        (PLAIN.replace("\n", "\r\n"), "ascii"),
        (PLAIN.replace("\n", "\r"), "ascii"),
        (RUSSIAN, "cp1251"),
        (CURLY.replace("Queue", "File d’attente à répétition").replace("*", "·").replace("mu", "µ"), "cp1252"),
        (PLAIN.replace("lambda", "λ").replace("sigma", "σ").replace("<=", "≤"), "utf-8"),
        (PLAIN.replace("-", "−").replace("*", "×").replace(" ", "\xa0"), "utf-8"),
        (PLAIN.replace('= "', "= ‘").replace('"', "’"), "utf-8"),
        (PLAIN.replace('= "', "= «").replace('"', "»"), "utf-8"),
    ],
)
def test_a_model(tmp_path, text, encoding):
    (path := tmp_path / "model.toml").write_bytes(text.encode(encoding))
    assert orbitq.solve(path).orbit.mean == pytest.approx(1, rel=1e-12)
    assert orbitq.load(path).name in text


def test_claims_and_their_table(tmp_path):
    claims = (
        "model = “mm1”\r\nsymbols = { ν = “sigma” }\r\n[[claim]]\r\ntable = “таблица.csv”\r\nquantity = “orbit.mean”"
    )
    (tmp_path / "claims.toml").write_bytes(claims.encode("utf-16"))
    (tmp_path / "таблица.csv").write_bytes(
        "Таблица 1;;\r\n\r\nRHO;Sigma;среднее\r\n0,5;1;1,000\r\n;;\r\n".encode("cp1251")
    )
    assert [claim.detail for claim in orbitq.audit(tmp_path / "claims.toml").claims] == ["all 1 cells hold"]


def test_valid_toml_is_left_as_it_is():
    text = PLAIN + 'a = "“x” − y"\nb = \'it’s\' # “\nc = """\nλ = “1”\n"""\n"λ" = [-1, { d = 2 }]\n'
    assert as_toml(text) == text


@pytest.mark.parametrize(
    ("old", "new", "where"),
    [
        ("i * sigma", "i * sigm", ":12:37: transitions.retrial.rate, column 5"),
        ("mu = 1", 'mu = "1 +"', ":4:6: parameters.mu"),
        ('rate = "mu"', 'rate = "-mu"', ":13:37: transitions.service.rate"),
        ("5e-1", "0,5", "line 3, column 11"),
    ],
)
def test_errors_give_the_line_and_column(tmp_path, old, new, where):
    (path := tmp_path / "model.toml").write_text(PLAIN.replace(old, new))
    with pytest.raises(orbitq.ModelError, match=where):
        orbitq.solve(path)


@settings(derandomize=True, max_examples=1500, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([*"ab019.e+-*/^()<=,−·≤²λ٣ \n\"'“”[]{}#", "min(", "sqrt(", " and ", "999"]), max_size=14)
)
def test_any_text_gives_a_result_or_our_error(pieces):
    text = "".join(pieces)
    assert as_toml(text).count("\n") == text.count("\n")
    assert all(int(where.split(":")[0]) <= text.count("\n") + 1 for _, where in positions(text))
    with contextlib.suppress(orbitq.OrbitqError):
        parse(text, "text", Scope({"a", "b"}))


@pytest.mark.parametrize("name", ["排队系统".encode("gbk"), "Café".encode() + b" \xe9"])
def test_an_unknown_or_mixed_encoding_is_named(tmp_path, name):
    (path := tmp_path / "model.toml").write_bytes(PLAIN.encode().replace(b"Queue", name))
    with pytest.raises(orbitq.ModelError, match=r"line 1: .* encoding"):
        orbitq.load(path)
