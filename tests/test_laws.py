"""Each law's formulas, survival function and samples describe one law."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from pytest import approx

import orbitq
from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.attempts.service import SYMPY, GeneralQueue
from orbitq.derive.attempts.transforms import tail
from orbitq.language.expressions.parser import Scope
from orbitq.language.laws import LAWS, Hyperexponential, parse_law
from orbitq.language.parameters import resolve
from orbitq.numerics.durations import Duration
from orbitq.numerics.solvers.single_server import solve_single_server

GENERIC = {
    "deterministic": {"time": 0.9},
    "exponential": {"rate": 1.3},
    "erlang": {"stages": 3, "rate": 2.9},
    "gamma": {"shape": 0.6, "rate": 0.7},
    "hyperexponential": {"probabilities": [0.2, 0.8], "rates": [0.4, 3]},
    "phase_type": {"probabilities": [0.7, 0.3], "generator": [[-3, 1], [0.5, -1.5]]},
    "uniform": {"low": 0.2, "high": 1.5},
    "lognormal": {"log_mean": -0.3, "log_sd": 0.5},
    "pareto": {"shape": 6.5, "scale": 0.6},
    "general": {"mean": 0.8, "second_moment": 1.1},
}


def queue(name, arrivals=0.5, **fields):
    return orbitq.Model(queue={"arrivals": arrivals, "retrial": 0.7, "service": {"law": name} | GENERIC[name] | fields})


@pytest.mark.parametrize("name", LAWS)
def test_a_law_agrees_with_itself(name):
    law = parse_law({"law": name} | GENERIC[name], "law", Scope(()))
    assert all(requirement.condition == 1 for requirement in law.requirements())
    assert law.moments_below == (Fraction(13, 2) if name == "pareto" else None)
    duration, symbolic, s = Duration(law, {}), law.over(to_sympy), 0.7
    times, weights = duration.quadrature(1e-3, 10)
    samples = duration.double.sample(np.random.default_rng(1), 100_000)

    def sampled(values):
        return approx(values.mean(), abs=5 * values.std() / len(values) ** 0.5 + 1e-12)

    assert duration.mean == approx(duration.moment(1))
    for k in (1, 2, 3):
        moment = float(symbolic.moment(k, SYMPY))
        assert moment == approx(float(duration.moment(k)))
        assert moment == approx(weights @ (k * times ** (k - 1)))
        assert moment == sampled(samples**k)
    transform = float(duration.transform(mpmath.mpf(s)))
    assert transform == approx(1 - s * weights @ np.exp(-s * times))
    assert transform == sampled(np.exp(-s * samples))
    if not law.long_tail:
        assert transform == approx(float(law.at({}).over(to_sympy).transform(sympy.Rational(7, 10), SYMPY)))
        assert 1 - transform == approx(float(duration.event_tails(mpmath.mpf(s), 1, exact=True)[0]))


def test_another_law_stands_in_for_the_service():
    model = queue("deterministic")
    law = Hyperexponential({"probabilities": [Fraction(1, 5), Fraction(4, 5)], "rates": [Fraction(2, 5), 3]}, "law")
    found, expected = solve_single_server(model, resolve(model), law=law), orbitq.solve(queue("hyperexponential"))
    assert found.orbit.pmf[:20] == approx(expected.orbit.pmf[:20], rel=1e-12)


@pytest.mark.parametrize(
    ("model", "base"),
    [
        (queue("deterministic", 1e-5, time=1), float(-mpmath.lambertw(-1e-5 * mpmath.exp(-1e-5), -1) / 1e-5)),
        (queue("gamma", 1e-8, shape=1, rate=1), 1e8),
        (queue("gamma", 1 - 1e-9, shape=1, rate=1), 1 / (1 - 1e-9)),
        (queue("gamma", 1e-3, shape=0.01, rate=1), 1001),  # the root all but meets the pole
        (queue("hyperexponential", 0.5, probabilities=[0.5, 0.5], rates=[1, 2]), (7 - 5**0.5) / 2),
    ],
)
def test_the_base_of_the_tail(model, base):
    assert tail(GeneralQueue(model, resolve(model))).values[0] == approx(base, rel=1e-12)
