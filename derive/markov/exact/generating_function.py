"""The orbit's exact generating function, where the balance equations reduce to one of first order.

That is so when retrials leave from one phase only, as with a single server. The other partial
generating functions are then rational multiples of that phase's, which solves `G' = r(z) G`.
"""

from collections.abc import Hashable
from typing import Any

import sympy

from orbitq.derive.algebra.field import Field, Ratio, factored
from orbitq.derive.algebra.linear import Echelon, Row
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.markov.exact.transform import Boundary, Derivative, transformed_equations


def generating_function(symbolic: SymbolicChain) -> Any:
    """`E z^i`."""
    symbolic.require_unbounded()
    terms, z = transformed_equations(symbolic), fresh_symbol(symbolic.model, "z")
    unknowns = {term.unknown for term in terms}
    if any(isinstance(unknown, Boundary) for unknown in unknowns):
        raise symbolic.declined("a guard on the orbit leaves unknown probabilities in the equations")
    slopes = [unknown for unknown in unknowns if unknown[1]]
    if len(slopes) != 1 or slopes[0][1] > 1:
        raise symbolic.declined("the equations reduce to one of first order only if retrials leave from one phase")

    field = Field([z, *(term.factor for term in terms)])
    rows: dict[int, Row] = {}
    for phase, unknown, power, factor in terms:
        row = rows.setdefault(phase, {})
        row[unknown] = field(factor * z**power) + row.get(unknown, 0)
    base = Derivative(slopes[0].phase, 0)
    others: list[Hashable] = [Derivative(p, 0) for p in rows if p != base.phase]
    echelon = Echelon(rows.values(), [others, slopes])
    one = field.integer(1)
    whole, slope = (echelon.reduce(dict.fromkeys(keys, one)) for keys in ([base, *others], slopes))
    if {*whole, *slope} != {base}:
        raise symbolic.declined("the equations do not fix the generating function")
    tidy = Tidy(field, symbolic.domain, z)
    growth = _exponential_of_integral(slope[base], z, tidy, fresh_symbol(symbolic.model, "w"))
    return tidy(whole[base] / whole[base].at(z, one)) * growth


def _exponential_of_integral(slope: Ratio, z: Any, tidy: Tidy, w: Any) -> Any:
    """`exp(integral of slope from 1 to z)`: each simple rational pole gives a power."""
    field, result = slope.field, sympy.S.One
    for factor, multiplicity in factored(slope.bottom)[1]:
        if field.degree(factor, z) == 1 and multiplicity == 1:
            parts, line = field.coefficients(factor, z), field.lift(factor)
            lead = field.lift(parts[1])
            residue = (slope * line).at(z, field(z) - line / lead) / lead
            slope = slope - residue * lead / line
            result *= tidy(line.at(z, field.integer(1)) / line) ** tidy(-residue)
    if field.degree(slope.bottom, z):
        return result * sympy.exp(sympy.Integral(tidy(slope).xreplace({z: w}), (w, 1, z)))
    area = field.integer(0)
    for power, part in field.coefficients(slope.top, z).items():
        area = area + field.lift(part) * field((z ** (power + 1) - 1) / (power + 1)) / field.lift(slope.bottom)
    return result * sympy.exp(tidy(area)) if area else result
