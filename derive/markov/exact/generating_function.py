"""The orbit's exact generating function, where the balance equations reduce to one of first order.

That is so when retrials leave from one phase only, as with a single server. The other partial
generating functions are then rational multiples of that phase's, which solves `G' = r(z) G`.
"""

from collections.abc import Hashable

import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import Field, Ratio, factored
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.linear import Echelon, Row
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.chain import SymbolicChain, fresh_symbol
from orbitq.derive.markov.exact.transform import Boundary, Derivative, transformed_equations


def generating_function(symbolic: SymbolicChain) -> Formula:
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
        gather([(unknown, field(factor * z**power))], rows.setdefault(phase, {}))
    base = Derivative(slopes[0].phase, 0)
    others: list[Hashable] = [Derivative(p, 0) for p in rows if p != base.phase]
    echelon = Echelon(rows.values(), [others, slopes])
    whole, slope = (echelon.reduce(dict.fromkeys(keys, field.one)) for keys in ([base, *others], slopes))
    if {*whole, *slope} != {base}:
        raise symbolic.declined("the equations do not fix the generating function")
    if not field.lift(whole[base].bottom * slope[base].bottom).at(z, 1):
        raise symbolic.declined("the equations are singular at z = 1, as they are at the critical load")
    tidy = Tidy(field, symbolic.domain, z)
    growth = _exponential_of_integral(slope[base], z, tidy, fresh_symbol(symbolic.model, "w"))
    return tidy(whole[base] / whole[base].at(z, 1)) * growth


def _exponential_of_integral(slope: Ratio, z: Symbol, tidy: Tidy, w: Symbol) -> Formula:
    """`exp(integral of slope from 1 to z)`: each simple rational pole gives a power."""
    field, result = slope.field, sympy.S.One
    for factor, multiplicity in factored(slope.bottom)[1]:
        if field.degree(factor, z) == 1 and multiplicity == 1:
            line = field.lift(factor)
            lead = line.coefficients(z)[1]
            residue = (slope * line).at(z, field(z) - line / lead) / lead
            slope -= residue * lead / line
            result *= tidy(line.at(z, 1) / line) ** tidy(-residue)
    if field.degree(slope.bottom, z):
        return result * sympy.exp(sympy.Integral(tidy(slope).xreplace({z: w}), (w, 1, z)))
    areas = (part * field((z ** (n + 1) - 1) / (n + 1)) for n, part in slope.coefficients(z).items())
    return result * sympy.exp(tidy(sum(areas, field.zero)))
