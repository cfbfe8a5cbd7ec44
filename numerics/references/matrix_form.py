"""What the matrices of the gamma limit's matrix form say, as numbers."""

from collections.abc import Mapping

import mpmath

from orbitq.language.expressions.evaluate import Real


def large_orbit_terms(matrices: Mapping[str, mpmath.matrix]) -> tuple[Real, Real, Real]:
    """`a_0 = r D e`, and where that is zero, `a_1 = r D1 e + w D e` and `b_0 = r S e + 2 v D e`."""
    Q, D, S, Q1, D1 = (matrices[name] for name in ("Q", "D", "S", "Q1", "D1"))
    e = mpmath.ones(Q.rows, 1)
    inverse = mpmath.inverse(Q - mpmath.mnorm(S) * e * e.T)
    r = -mpmath.mnorm(S) * e.T * inverse
    v, w = -r * D * inverse, -r * Q1 * inverse
    return (r * D * e)[0], (r * D1 * e + w * D * e)[0], (r * S * e + 2 * v * D * e)[0]
