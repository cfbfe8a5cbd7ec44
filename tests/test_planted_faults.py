"""Every check can fail: a fault is planted in each result and each emitted function, of each family."""

from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import cache

import pytest
import sympy
import tomli_w
from helpers import MODELS

import orbitq
from orbitq.api import family_of
from orbitq.codegen.targets import build
from orbitq.derive.markov.slow_retrial.central_moments import CentralMoments
from orbitq.families import Family
from orbitq.language.errors import NotApplicableError
from orbitq.quantities import emission, quantities
from orbitq.quantities.page import Page
from orbitq.quantities.quantity import Request
from orbitq.quantities.results import Results

REQUEST = Request(moments=3, order=1, steps=True)
MORE = sympy.Rational(1001, 1000)
EXAMPLES = {
    "OneOrbit": "mm1",
    "Finite": "finite-source",
    "SeveralCounters": str(MODELS / "two_orbits.toml"),
    "GeneralService": "mg1",
    "GeneralTimes": "negative-mg1",
    "PhaseTypeService": "M/E2/1",
}
SETTINGS = ("slow_retrial.orbits", "large_system")
"""They state how a limit is taken, and their verdicts are those of their parts."""
EMITTING = [name for name in EXAMPLES if name != "SeveralCounters"]
"""test_counter_modules.py plants faults in the functions of several counters."""


def by_family(names, quick=("OneOrbit", "Finite")):
    cases = [pytest.param(EXAMPLES[n], id=n, marks=() if n in quick else pytest.mark.slow) for n in names]
    return pytest.mark.parametrize("model", cases)


def faults(found, parameters):
    """Copies of a result, in each of which one formula or number is wrong by a thousandth."""
    if isinstance(found, sympy.MatrixBase):
        for cells in faults(found.todok(), parameters):
            yield type(found)(*found.shape, cells)
    elif isinstance(found, sympy.Basic):
        used = sorted(
            (symbol for symbol in found.free_symbols if symbol.name in parameters), key=lambda s: s.name.lower()
        )
        if isinstance(found, sympy.Eq):
            yield from (sympy.Eq(side, found.rhs, evaluate=False) for side in faults(found.lhs, parameters) if used)
            yield from (
                sympy.Eq(found.lhs, side, evaluate=False) for side in faults(found.rhs, parameters) if side.args
            )
        elif used and not any(used[0] in slope.variables for slope in found.atoms(sympy.Derivative)):
            yield found.xreplace({used[0]: used[0] * MORE})
        elif isinstance(found, sympy.logic.boolalg.Boolean) and not found.is_Symbol:
            yield ~found
        elif not found.is_Symbol or found.name == "kappa":
            yield found * MORE or MORE - 1
    elif isinstance(found, bool):
        yield not found
    elif isinstance(found, float):
        yield found * float(MORE) or 0.001
    elif isinstance(found, dict):
        yield from (found | {key: wrong} for key, item in found.items() for wrong in faults(item, parameters))
    elif is_dataclass(found):
        parts = {field.name: getattr(found, field.name) for field in fields(found)}
        yield from (replace(found, **wrong) for wrong in faults(parts, parameters))
    elif hasattr(found, "_asdict"):
        yield from (type(found)(**wrong) for wrong in faults(found._asdict(), parameters))
    elif isinstance(found, list | tuple):
        yield from (type(found)(wrong.values()) for wrong in faults(dict(enumerate(found)), parameters))


def visible_faults(quantity, found, stages, most=8):
    """Some of those that change what this quantity prints, the first and the last among them."""
    page = Page(stages, REQUEST)
    sound = quantity.json(found, page)
    every = [wrong for wrong in faults(found, stages.model.defaults) if quantity.json(wrong, page) != sound]
    return [*every[: -1 : len(every) // most + 1], *every[-1:]]


@cache
def sound_results(model, keep=None):
    results = Results(family_of(model), REQUEST, keep=keep)
    return results, {q: found for q, found in results.listed.items() if results.check_of(q)}


def subclasses(kind):
    return {kind, *(other for own in kind.__subclasses__() for other in subclasses(own))}


def test_every_family_has_an_example():
    assert {name: type(family_of(model)).__name__ for name, model in EXAMPLES.items()} == {n: n for n in EXAMPLES}
    whole = (kind for kind in subclasses(Family) if kind.__module__.count(".") < 3 or kind.__name__ in EXAMPLES)
    assert {kind.__name__ for kind in whole if kind.__name__[0] != "_"} == {"Family", *EXAMPLES}


@pytest.mark.slow
def test_every_quantity_that_derive_prints_has_an_example():
    def is_derived(quantity, stages):
        with suppress(NotApplicableError):
            return quantity.is_listed(stages, REQUEST) and quantity.found(stages, REQUEST) is not None

    stages = [family_of(model).stages for model in (*EXAMPLES.values(), "mmn", "redials", "two-constant-rates")]
    assert [q.path for q in quantities() if q.section and not any(is_derived(q, own) for own in stages)] == []


def missed_by_the_self_check(model, monkeypatch, keep=None, spared=()):
    results, derived = sound_results(model, keep)
    assert set(results.verdicts.values()) == {"agrees"}
    missed = []
    for quantity, found in derived.items():
        if quantity.path in (*SETTINGS, *spared):
            continue
        planted = visible_faults(quantity, found, results.stages)
        assert planted, quantity.path
        for wrong in planted:
            with monkeypatch.context() as patch:
                patch.setattr(quantity, "found", lambda *_, wrong=wrong: wrong)
                patch.setattr(results, "_checks", {})
                if results.check_of(quantity).verdict != "disagrees":
                    missed.append((quantity.path, planted.index(wrong)))
    return missed


@by_family(EXAMPLES)
def test_the_self_check_catches_each_fault(model, monkeypatch):
    assert missed_by_the_self_check(model, monkeypatch) == []


@pytest.mark.slow
@pytest.mark.parametrize(("model", "keep"), [("mmn", "N"), ("collisions", None), ("constant-rate", None)])
def test_the_self_check_catches_faults_in_other_kinds_of_formula(model, keep, monkeypatch):
    assert missed_by_the_self_check(model, monkeypatch, keep) == []


@pytest.mark.slow
@pytest.mark.parametrize("model", ["priority", "redials"])
def test_the_self_check_catches_faults_in_the_results_of_several_counters(model, monkeypatch):
    """`redials` is stable for positive rates, and a thousandth more of one is the same condition."""
    assert missed_by_the_self_check(model, monkeypatch, spared=["stability"] * (model == "redials")) == []


def claims_about(quantity, stages):
    """Claims that repeat what the derivation gives: for each quantity, its last short entry."""
    page, found = Page(stages, REQUEST), quantity.found(stages, REQUEST)
    if quantity.path == "stability":
        return [{"quantity": "stability", "formula": page.written(found)}]
    if quantity.path in ("balance_equations", "characteristic_equations"):
        return [{"equation": page.written(one).replace("==", "=")} for one in list(found.values())[:1]]
    claims = []
    for index in quantity.entries(found) if quantity.has_value else ():
        formula, claim = quantity.formula(stages, index), {}
        if isinstance(formula, dict):
            phase, formula = next(iter(formula.items()))
            claim["at"] = dict(zip(stages.variables, phase, strict=True))
        if page.fits(formula, 3) and not formula.atoms(sympy.Integral, sympy.core.function.AppliedUndef):
            entry = "".join(f".{part}" for part in index) if len(index) < 2 else str(list(index))
            claims.append(claim | {"quantity": quantity.path + entry, "formula": page.written(formula)})
    return claims


@by_family(EXAMPLES, quick=["Finite"])
def test_the_auditor_never_takes_the_word_of_a_faulty_derivation(model, monkeypatch, tmp_path):
    audit_planted_faults(model, "", monkeypatch, tmp_path)


@pytest.mark.slow
def test_the_auditor_never_takes_the_word_of_a_faulty_fluid_limit(monkeypatch, tmp_path):
    audit_planted_faults("priority", "slow_retrial.orbits.", monkeypatch, tmp_path)


def audit_planted_faults(model, prefix, monkeypatch, tmp_path):
    def verdict(claim):
        (tmp_path / "claims.toml").write_text(tomli_w.dumps({"model": model, "claim": [claim]}))
        found = orbitq.audit(tmp_path / "claims.toml").claims[0]
        assert not found.error, claim
        return found.verdict

    results, derived = sound_results(model)
    verdicts = {}
    for quantity, found in derived.items():
        sound = claims_about(quantity, results.stages) if quantity.path.startswith(prefix) else []
        for wrong in visible_faults(quantity, found, results.stages, 1) if sound else ():
            with monkeypatch.context() as patch:
                patch.setattr(quantity, "found", lambda *_, wrong=wrong: wrong)
                for claim in claims_about(quantity, results.stages):
                    verdicts |= {} if claim in sound else {str(claim): verdict(claim)}
    assert verdicts
    assert {claim: one for claim, one in verdicts.items() if one not in ("refuted", "undecided")} == {}


@pytest.mark.slow
def test_a_fault_deep_in_the_series_reaches_no_reference(monkeypatch, tmp_path):
    def second_term():
        derivation = orbitq.derive_formulas("feedback", order=1)
        return derivation.slow_retrial.mean_series[1], derivation.checked["slow_retrial.mean_series"]

    true, sound = second_term()[0], CentralMoments.cumulant
    monkeypatch.setattr(CentralMoments, "cumulant", lambda self, r, j: sound(self, r, j) * (2 if r == 1 else 1))
    false, verdict = second_term()
    assert verdict == "disagrees"
    claims = [{"quantity": "slow_retrial.mean_series[1]", "formula": str(formula)} for formula in (true, false)]
    (tmp_path / "claims.toml").write_text(tomli_w.dumps({"model": "feedback", "claim": claims}))
    assert [claim.verdict for claim in orbitq.audit(tmp_path / "claims.toml").claims] == ["confirmed", "refuted"]


FAULT = """
import functools

@functools.wraps(_sound := {name})
def {name}(*args, **keywords):
    value = _sound(*args, **keywords)
    return [(x * 1.001, stable) for x, stable in value] if isinstance(value, list) else value * 1.001

{name}.__kwdefaults__ = _sound.__kwdefaults__
"""


@by_family(EMITTING, quick=["Finite"])
def test_validation_catches_a_fault_in_each_function(model, monkeypatch, tmp_path):
    family, render = family_of(model), build.render
    points = family.validation_points
    monkeypatch.setattr(family, "validation_points", lambda built: [next(iter(points(built)))])
    names = emission.generate(family, tmp_path, "sound").errors.keys() - {"parameters"}
    public = {line[4:].split("(")[0] for line in (tmp_path / "sound.py").read_text().splitlines() if line[:4] == "def "}
    assert names == {name for name in public if name[0] != "_"}
    for name in names:
        monkeypatch.setattr(build, "render", lambda *args, name=name, **_: render(*args) + FAULT.format(name=name))
        with pytest.raises(orbitq.ValidationError, match=f" {name} has the worst error"):
            emission.generate(family, tmp_path, "faulty")
    assert [path.name for path in tmp_path.iterdir()] == ["sound.py"]
