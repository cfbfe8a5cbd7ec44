"""The orbit's skewness, which one file declares, appears wherever a quantity can."""

import re

import numpy as np
import pytest
from helpers import at, brute_force, run, run_json

import orbitq
from orbitq.generated import finite_source, mg1, mm1

VALUES = {"lambda": 0.6, "mu": 1.1, "sigma": 0.7}


def by_brute_force(model, values=None):
    law = brute_force(orbitq.load(model), 200, values)
    levels, masses = np.array([state[0] for state in law]), np.array(list(law.values()))
    centred = levels - levels @ masses
    return pytest.approx(centred**3 @ masses / (centred**2 @ masses) ** 1.5, rel=1e-9)


def test_formula_solver_and_modules_agree_with_brute_force():
    true = by_brute_force("mm1", VALUES)
    derivation = orbitq.derive_formulas("mm1")
    assert float(at(derivation.result("orbit.skewness"), VALUES)) == true
    assert derivation.checked["orbit.skewness"] == "agrees"
    assert run_json("solve", "mm1", *(f"--set={n}={v}" for n, v in VALUES.items()))["orbit"]["skewness"] == true
    assert mm1.orbit_skewness(lambda_=0.6, mu=1.1, sigma=0.7) == true
    assert mg1.orbit_skewness(lambda_=0.6, sigma=0.7, beta1=1 / 1.1, beta2=2 / 1.1**2) == true
    assert finite_source.orbit_skewness() == by_brute_force("finite-source")


@pytest.mark.slow
def test_it_is_shown_and_audited(tmp_path):
    assert "skewness = " in run("derive", "mm1").stdout
    assert "skewness" in re.sub("<[^>]*>", "", orbitq.derive_formulas("mm1")._repr_html_())
    assert "skewness" in orbitq.solve("mm1")._repr_html_()
    formula = run_json("derive", "mm1")["orbit"]["skewness"]
    claims = "".join(f'[[claim]]\nquantity = "orbit.skewness"\nformula = "{f}"\n' for f in (formula, f"2*{formula}"))
    (tmp_path / "claims.toml").write_text(f'model = "mm1"\n{claims}')
    assert [claim.verdict for claim in orbitq.audit(tmp_path / "claims.toml").claims] == ["proved", "refuted"]


@pytest.mark.slow
def test_it_has_no_value_where_a_moment_has_none():
    assert run_json("solve", "mg1", "--set", "beta4=inf")["orbit"]["skewness"] is None
    assert run_json("solve", "mm1", "--set", "lambda=0")["orbit"]["skewness"] is None


def test_a_solution_has_it_as_an_attribute():
    orbit = orbitq.solve("mm1").orbit
    levels = range(len(orbit.pmf))
    assert orbit.skewness == pytest.approx(
        sum((i - orbit.mean) ** 3 * orbit.pmf[i] for i in levels) / orbit.variance**1.5
    )
    assert not hasattr(orbit, "kurtosis")
