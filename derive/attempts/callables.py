"""Formulas of M/G/1 as plain functions of numbers, for the methods that know no SymPy."""

from collections.abc import Callable

import sympy

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.attempts.equation import LAMBDA, SIGMA, T, Y, Z, characteristics, orbit_solution
from orbitq.derive.attempts.moments import RationalSolution
from orbitq.derive.attempts.service import GeneralQueue
from orbitq.language.kinds import Array
from orbitq.language.model import Model
from orbitq.language.parameters import resolve


def busy_density(arrival: Formula, retrial: Formula) -> tuple[Callable[..., Array], Callable[..., Array], float]:
    """The characteristics' `shrink` and `exponent` as functions of (y, z, t), and the flow into service over `G`."""
    rates = {LAMBDA: arrival, SIGMA: retrial}
    shrink, exponent = (sympy.lambdify((Y, Z, T), part.xreplace(rates)) for part in characteristics())
    return shrink, exponent, float(orbit_solution()[2].xreplace(rates))


def attempts_formulas(model: Model, moments: int) -> list[Callable[..., float]]:
    """E M and V as functions of lambda, sigma and this many service moments."""
    work = RationalSolution(GeneralQueue(model, resolve(model)), moments)
    symbols = sympy.symbols(f"lambda sigma beta1:{moments + 1}")
    found = (work.tidy(work.solution.quantity(name)) for name in ("attempts_mean", "autocovariance_integral"))
    return [sympy.lambdify(symbols, formula, "math") for formula in found]
