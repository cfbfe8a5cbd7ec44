"""Recognise `A F'' + B F' + C F = 0` as the equation of Gauss or of Kummer, about its singular point in the disc.

With A of degree two, B of degree one and C constant, moving the roots of A to 0 and 1 gives
`x (1 - x) F'' + (c - (a + b + 1) x) F' - a b F = 0`. With A of degree one it is `x F'' + (c - x) F' - a F = 0`.
"""

from typing import NamedTuple

from orbitq.derive.algebra.field import Ratio, factored
from orbitq.derive.algebra.kinds import Formula, Polynomial, Symbol
from orbitq.derive.algebra.linear import root_of
from orbitq.derive.algebra.roots import closed_root
from orbitq.derive.algebra.special import hyp1f1, hyp2f1
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.exact.disc import Disc
from orbitq.derive.markov.exact.relations import Relations


class Hypergeometric(NamedTuple):
    """`function` is 1 at z = `centre`, and its derivative is `slope * shifted`.

    Gauss's function grows as `(edge - z)^-excess` near its other singular point. Kummer's has none.
    """

    function: Formula
    slope: Ratio
    shifted: Formula
    centre: Ratio
    edge: Ratio | None = None
    excess: Ratio | None = None


def real_roots(tidy: Tidy, polynomial: Polynomial, symbol: Symbol) -> list[Formula] | None:
    """Each as often as it occurs; None unless all have closed forms, which are real at the default values."""
    field, roots = tidy.field, []
    for factor, power in factored(polynomial)[1]:
        degree, parts = field.degree(factor, symbol), field.lift(factor).coefficients(symbol)
        if degree > 2 or tidy.domain.sign_at_point(field, (parts[1] ** 2 - 4 * parts[0] * parts[2]).top) < 0:
            return None
        roots += [closed_root(tidy, factor, symbol, rising=rising)[0] for rising in (False, True)[:degree]] * power
    return roots


def recognise(relations: Relations, disc: Disc, lead: Ratio, middle: Ratio, last: Ratio) -> Hypergeometric | None:
    """The three are A, B and C, which are polynomials in z."""
    field, z, tidy = relations.field, relations.z, relations.tidy
    lines = [factor for factor, power in disc.factors(lead.top) for _ in range(power)]
    if field.degree(middle.top, z) > 1 or field.degree(last.top, z) or field.degree(lead.top, z) != len(lines):
        return None
    roots = {disc.roots_inside(line): root_of(field.lift(line), z) for line in lines}
    if len(roots) != len(lines) or roots.keys() not in ({1}, {0, 1}):
        return None
    centre, edge = roots[1], roots.get(0)
    c, steepness = (middle / lead.derivative(z)).at(z, centre), middle.derivative(z)
    if disc.sign(c) <= 0:
        return None
    slope = -last / middle.at(z, centre)
    if edge is None:
        if not steepness:
            return None
        a, x = last / steepness, tidy(-steepness / lead.derivative(z) * (field(z) - centre))
        return Hypergeometric(hyp1f1(tidy(a), tidy(c), x), slope, hyp1f1(tidy(a) + 1, tidy(c) + 1, x), centre)
    curvature, t = lead.coefficients(z)[2], field(relations.w)
    total = steepness / curvature - 1
    upper = real_roots(tidy, (t**2 - total * t + last / curvature).top, relations.w)
    if upper is None:
        return None
    x = tidy((field(z) - centre) / (edge - centre))
    shifted = hyp2f1(*(parameter + 1 for parameter in (*upper, tidy(c))), x)
    return Hypergeometric(hyp2f1(*upper, tidy(c), x), slope, shifted, centre, edge, total - c)
