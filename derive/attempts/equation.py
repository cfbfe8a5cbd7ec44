"""The supplementary-variable equation of M/G/1, and the generating functions that solve it.

Let M count the attempts since the last departure, i the orbit, and t the elapsed service time.
The density of busy states, summed against `y^M z^i`, is `(1 - B(t)) F(y, z, t)`, and the idle
states have the generating function `G0(z)`. Then

    dF/dt = growth * F + speed * dF/dz,
    F(y, z, 0) = y * starts(G0),
    leaves(G0) = integral of F(1, z, t) dB(t).

Everything else in this package is derived from the four definitions below.
"""

from functools import cache

import sympy

from orbitq.derive.algebra.kinds import Formula

LAMBDA, SIGMA, Y, Z, T, W = (sympy.Dummy(name) for name in ("lambda", "sigma", "y", "z", "t", "w"))

GROWTH = LAMBDA * (Y * Z - 1)
"""A fresh call during a service adds an attempt and a customer in the orbit."""
SPEED = SIGMA * Z * (Y - 1)
"""A retrial during a service adds an attempt only."""


def starts(idle: Formula, slope: Formula) -> Formula:
    """The flow into service, by the orbit just after: `idle` is G0 and `slope` its derivative."""
    return LAMBDA * idle + SIGMA * slope


def leaves(idle: Formula, slope: Formula) -> Formula:
    """The same flow, by the orbit just before."""
    return LAMBDA * idle + SIGMA * Z * slope


@cache
def characteristics() -> tuple[Formula, Formula]:
    """`F(y, z, t) = F(y, z * shrink, 0) * exp(exponent)`, by the method of characteristics."""
    decay = sympy.cancel(SPEED / Z)
    shrink, constant = sympy.exp(decay * T), GROWTH.xreplace({Z: 0})
    return shrink, constant * T + sympy.expand(GROWTH - constant) * (shrink - 1) / decay


@cache
def orbit_solution() -> tuple[Formula, Formula, Formula]:
    """`G0'/G0`, `G/G0` for the whole orbit, and the flow into service over `G`, in `W = E exp(growth(1, z) * S)`."""
    slope = sympy.Dummy()
    (ratio,) = sympy.solve(leaves(1, slope) - W * starts(1, slope), slope)
    # At y = 1 the speed is zero, so F grows exponentially, and the integral against 1 - B(t) is (W - 1) / growth.
    whole = 1 + starts(1, ratio) * (W - 1) / GROWTH.xreplace({Y: 1})
    return sympy.factor(ratio), sympy.factor(whole), sympy.factor(starts(1, ratio) / whole)
