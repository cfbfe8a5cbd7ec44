"""Models as people type them or build them from arrays, and malformed ones."""

import os
import random
import re
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from helpers import mm1_with, read
from pytest import approx

import orbitq
from orbitq import ModelError
from orbitq.catalogue import model_text
from orbitq.language.files.model_file import parse_model, to_toml
from orbitq.language.parameters import resolve

WALK = """[parameters]
lambda = 0.5
mu = 2
[state]
i = "0.."
[transitions]
up = { rate = "lambda", then = "i += 1" }
down = { when = "i > 0", rate = "mu", then = "i -= 1" }
[measures]
empty = "P(i == 0)"
"""
ONE = {"arrivals": 0.3, "service": 1.1, "retrial": 0.7}


@pytest.mark.parametrize(
    "changes",
    [
        *({'"0.."': f'"0{end}"'} for end in ("..inf", " .. +Infinity", "..∞", "...", "…")),
        {'{ rate = "lambda", then = "i += 1" }': '{\n  rate = "lambda",  # calls\n  then = "i += 1",\n}'},
        {"mu = 2": "μ₁ = 2", '"mu"': '"μ₁"'},
        {"mu = 2": "mu_1 = 2", '"mu"': '"μ₁"'},
        {"mu = 2": "\u00b5 = 2", '"mu"': '"\u03bc"'},
        {"mu = 2": "и\u0306 = 2", '"mu"': '"й"'},
        {'"mu"': '"μ"', '"lambda"': '"λ\u200b"'},
        {"lambda = ": "λ = "},
        {'"mu"': '"mu² / 2"'},
        {'"mu"': '"8·mu⁻² + ½ − √¼"'},
        {'"mu"': '"MAX(1, Exp(ln(mu)))"'},
        *({"i > 0": f"i > 0 {word} mu > 0"} for word in ("AND", "And", "&&", "∧")),
        {"i > 0": "NOT i = 0 OR mu ⩽ 0"},
        {"i > 0": "i <> 0"},
        {"i += 1": "i++", "i -= 1": "i := i - 1;"},
        {"up = {": "up = { when = true,"},
        *({"P(i == 0)": text} for text in ("P(i = 0)", "Pr{i == 0}", "E[i == 0]")),
    ],
)
def test_ordinary_typing(changes):
    text = WALK
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    assert orbitq.solve(parse_model(text, "walk")).measures["empty"] == approx(0.75)


def test_declared_names_come_before_other_readings():
    values = {"mu": 2, "μ": 3, "AND": 5, "ln": 7}
    assert read("mu + 10 * μ + 100 * AND + 1000 * ln", values) == 7532
    assert read("-mu²⁺¹", values) == -8
    with pytest.raises(ModelError, match="unknown name"):
        read("μ₁", {"mu1": 1, "mu_1": 2})
    assert mm1_with({"inf": 1}, {"n": "0..inf"}).open_ended == ("i",)


def test_a_queue_does_not_take_over_a_name_that_stood_for_a_greek_letter():
    model = orbitq.Model(parameters={"γ": 0.2}, queue=ONE | {"retrial": {"constant": "5 * gamma"}, "impatience": 3})
    expected = orbitq.Model(queue=ONE | {"retrial": {"constant": 1}, "impatience": 3})
    assert orbitq.solve(model).orbit.mean == approx(orbitq.solve(expected).orbit.mean)


def test_greek_names_in_settings_and_for_the_parts_of_a_queue():
    model = orbitq.Model(parameters={"λ": 0.1, "μ": 1, "σ": 1}, queue={"orbit_size": "inf"})
    assert orbitq.solve(model, {"lambda": 0.5}).orbit.mean == approx(1)
    assert orbitq.solve("mm1", {"λ": 0.25}).measures["busy"] == approx(0.25)
    with pytest.raises(ModelError, match="two spellings"):
        orbitq.solve("mm1", {"λ": 0.25, "lambda": 0.5})


def test_a_name_may_have_a_recent_letter():
    letter = "\ua7c0"  # of Unicode 14
    assert letter in orbitq.Model(parameters={letter: 1}, queue=ONE).defaults


def mixture(shares, rates=(1, 2, 3), **tables):
    law = {"law": "hyperexponential", "probabilities": shares, "rates": rates}
    return orbitq.Model(queue=ONE | {"service": law}, **tables)


@pytest.mark.parametrize("kind", [list, np.array, lambda shares: np.array(shares, np.float32)])
def test_rounded_probabilities(kind):
    assert resolve(mixture(kind([1 / 7, 2 / 7, 4 / 7]))).values["q2"] == Fraction(2, 7)


def test_a_rare_phase_keeps_its_probability():
    model = mixture([1.0, 1e-20], [1, 1e-19])
    assert float(1 - resolve(model).values["q"]) == approx(1e-20, rel=1e-9, abs=0)
    with pytest.raises(ModelError, match=r"sum to 0\.999"):
        mixture([0.333, 0.333, 0.333])


def test_probabilities_that_are_roots():
    model = mixture(["p", "1 - p"], ["2*p", "2*(1 - p)"], parameters={"p": "(1 + sqrt(2/3))/2"})
    second_moment = 6  # balanced means, and a squared coefficient of variation of 5
    assert orbitq.solve(model).orbit.mean == approx(0.09 * (2 + second_moment * 0.7) / (2 * 0.7 * 0.7))
    with pytest.raises(ModelError, match="sum to 1"):
        resolve(mixture(["p", "p"], [1, 2], parameters={"p": "sqrt(1/3)"}))


def test_generators_of_doubles():
    rates = np.array([[0, 1 / 3, 1 / 7], [0.1, 0, 0.2], [2 / 3, 1 / 9, 0]])
    generator = rates - np.diag(rates.sum(axis=1))
    stream = {"law": "mmpp", "intensities": np.full(3, 0.3), "generator": generator}
    expected = orbitq.solve(orbitq.Model(queue=ONE)).orbit.mean
    assert orbitq.solve(orbitq.Model(queue=ONE | {"arrivals": stream})).orbit.mean == approx(expected)
    ends = np.diag([0, 0, 5.0])
    law = {"law": "phase_type", "probabilities": np.ones(3) / 3, "generator": 10 * generator - ends}
    mean = np.linalg.solve(-law["generator"], np.ones(3)).mean()
    assert orbitq.solve(orbitq.Model(queue=ONE | {"service": law})).measures["busy"] == approx(0.3 * mean)
    resolve(orbitq.Model(state={"i": "0.."}, clocks={"c": law}, transitions={"t": {"clock": "c", "then": "i += 1"}}))


def test_numpy_scalars():
    parts = {"servers": np.int8(2), "collisions": np.True_, "feedback": np.float32(0.1), "orbit_size": np.array(4)}
    own = {"servers": 2, "collisions": True, "feedback": 0.1, "orbit_size": 4}
    assert to_toml(orbitq.Model(queue=ONE | parts).document) == to_toml(orbitq.Model(queue=ONE | own).document)
    assert resolve(mm1_with(), {"mu": np.array(1.5), "sigma": np.uint8(3)}).values["mu"] == Fraction(3, 2)


@pytest.mark.parametrize("page", ["cp1251", "cp1252"])
def test_expand_reads_back_under_any_code_page(tmp_path, page):
    text = 'name = "Café 𝒬"\n' + WALK.replace("lambda", "λ").replace("mu", "м").replace('"м"', '"м²×½"')
    (path := tmp_path / "walk.toml").write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "orbitq", "expand", path]
    path.write_bytes(subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": page}).stdout)
    model = orbitq.load(path)
    assert (model.name, list(model.defaults)) == ("Café 𝒬", ["λ", "м"])
    assert orbitq.solve(model).measures["empty"] == approx(0.75)


ODD = [
    *[
        "[]",
        "{}",
        "[[]]",
        "[[1], 2]",
        '[["a"]]',
        "[0, 0]",
        '["1/0"]',
        "[{}]",
        "{ law = 1 }",
        "{ law = [] }",
        "{ rate = {} }",
    ],
    *["true", "-1", "0", "1e400", "1e-400", "nan", "-inf", "inf", "1979-05-27", "07:32", "0x" + "f" * 5000, "9" * 400],
    *[
        '""',
        '" "',
        '"²"',
        '"i"',
        '"9^9^9"',
        '"9^60000"',
        '"E["',
        '"0..∞"',
        '"√"',
        '"x₁"',
        '"\\u0000"',
        '"sqrt(2)"',
        '"rate("',
    ],
    *['"exp(9^99)"', '{ law = "general" }', '{ law = "gamma", shape = 2, rate = "mu" }', "[" * 500 + "]" * 500],
]
LAWS = """[queue]
arrivals = { law = "bmap", d0 = [[-3, 1], [2, -3]], d1 = [[1, 0], [0, 1]], d2 = [[0, 1], [0, 0]] }
service = { law = "phase_type", probabilities = [0.5, 0.5], generator = [[-2, 1], [0, -1]] }
retrial = { law = "hyperexponential", probabilities = [0.5, 0.5], rates = [1, 2], offset = 1 }
breakdowns = { rate = 1, repair = 2 }
sources = 3
"""


def damaged(text, generator):
    values = [match.span() for match in re.finditer(r'"[^"\n]*"|\b\d[\d.]*|(?<== )\{.*\}|\[[-\d., ]*\]', text)]
    start, end = generator.choice(values)
    if generator.random() < 0.75:
        return text[:start] + generator.choice(ODD) + text[end:]
    start = generator.randrange(len(text))
    return text[:start] + generator.choice([*"\"'[]{}=.,#\n\\“λ²\0", ""]) + text[start + generator.randrange(4) :]


@pytest.mark.parametrize("count", [300, pytest.param(2000, marks=pytest.mark.slow)])
def test_a_damaged_file_is_read_or_gives_our_error(tmp_path, count):
    generator = random.Random(count)
    texts = [LAWS, LAWS, *map(model_text, ["mmn", "mg1", "loss", "MMPP/H2/2", "E2/U/1", "MX/PH/1", "D/G/2"])]
    texts.append(to_toml(orbitq.load("D/U/2").document))
    path, refused = tmp_path / "damaged.toml", 0
    for _ in range(count):
        path.write_text(damaged(generator.choice(texts), generator), encoding="utf-8")
        try:
            model = orbitq.load(path)
            resolve(model)
        except orbitq.OrbitqError:
            refused += 1
        else:
            assert parse_model(to_toml(model.document), "again").transitions == model.transitions
    assert count / 2 < refused < count


def test_numpy_serves_for_options_too():
    assert len(orbitq.solve("mm1", moments=np.int64(2)).moments["factorial"]) == 3
    assert orbitq.compare("mm1", grid={"λ": np.array([0.5])}, only=np.array(["gamma"])).varied == ("lambda",)
    assert orbitq.optimize("mm1", vary={"μ": np.array([1, 3, 1])}, minimize="mu + E(i)").best == {"mu": 1}
