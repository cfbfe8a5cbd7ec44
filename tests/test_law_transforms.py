"""The transforms, densities and counts of events of every law, each beside another way to the same number."""

import mpmath
import numpy as np
import pytest
import sympy

from orbitq.language.expressions.parser import Scope
from orbitq.language.laws import LAWS, parse_law
from orbitq.language.laws.law import Algebra
from orbitq.numerics.durations import Duration

TABLES = [
    {"law": "deterministic", "time": 0.8},
    {"law": "uniform", "low": 0.2, "high": 1.5},
    {"law": "uniform", "low": 0, "high": 2},
    {"law": "gamma", "shape": 2.5, "rate": 3},
    {"law": "erlang", "stages": 2, "rate": 3},
    {"law": "hyperexponential", "probabilities": [0.25, 0.75], "rates": [0.5, 4]},
    {"law": "phase_type", "probabilities": [0.5, 0.5], "generator": [[-3, 2], [1, -2]]},
    {"law": "lognormal", "log_mean": -0.5, "log_sd": 0.9},
    {"law": "lognormal", "log_mean": 0.3, "log_sd": 0.05},
    {"law": "pareto", "shape": 2.5, "scale": 0.5},
    {"law": "pareto", "shape": 3, "scale": 0.5},
]
every_law = pytest.mark.parametrize("table", TABLES, ids=lambda table: table["law"])


def duration(table):
    return Duration(parse_law(table, "law", Scope(())), {})


@every_law
def test_derivatives_of_the_transform_count_poisson_events(table):
    with mpmath.workdps(40):
        time, rate = duration(table), mpmath.mpf(3)
        counts, doubles = time.exact.event_law(rate, 8), time.double.event_law(3.0, 8)
        for k in (0, 1, 7):
            expected = (-rate) ** k * time.transform(rate, k) / mpmath.factorial(k)
            assert abs(counts[k] - expected) < 1e-37
            assert doubles[k] == pytest.approx(float(expected), rel=1e-13)


@every_law
def test_the_transform_at_a_complex_point_is_the_generating_function_of_events(table):
    time, s = duration(table), mpmath.mpc(0.5, 1.5)
    counts = time.double.event_law(6.0, 700)
    assert complex(time.transform(s)) == pytest.approx(np.polyval(counts[::-1], complex(1 - s / 6)), abs=1e-14)
    assert abs(time.transform(2j) - time.transform(2j + 1e-9)) < 1e-8
    assert float(time.transform(0, 1)) == pytest.approx(-float(time.moment(1)))


@every_law
def test_the_density_at_zero_gives_the_transform_far_out(table):
    with mpmath.workdps(60):
        time, s = duration(table), mpmath.mpf(10) ** 15
        expected = time.density_at_zero(0) / s + time.density_at_zero(1) / s**2
        assert abs(time.transform(s) - expected) < 1e-35


def test_the_density_at_zero_as_a_formula():
    rate, shape = sympy.symbols("rate shape", positive=True)
    algebra = Algebra(sympy.exp, sympy.factor, None)
    assert LAWS["erlang"]({"stages": sympy.Integer(2), "rate": rate}, "").density_at_zero(2, algebra) == -2 * rate**3
    assert LAWS["gamma"]({"shape": shape, "rate": rate}, "").density_at_zero(0, algebra) is None
    assert duration({"law": "gamma", "shape": 0.5, "rate": 1}).density_at_zero(0) == mpmath.inf


@pytest.mark.parametrize("table", TABLES[-4:], ids=lambda table: table["law"])
def test_the_rest_of_a_long_tail(table):
    law = duration(table).double
    assert law.event_law(20.0, 32).sum() + law.events_at_least(20.0, 32) == pytest.approx(1, abs=1e-14)
