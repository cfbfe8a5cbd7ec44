"""The solution of the reduced equation that has no singularity in the unit disc."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.field import Ratio, factored
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.linear import Row, combined
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.exact.disc import Disc
from orbitq.derive.markov.exact.hypergeometric import Hypergeometric, recognise
from orbitq.derive.markov.exact.poles import common_denominator, pole_conditions
from orbitq.derive.markov.exact.reduction import Reduction
from orbitq.derive.markov.exact.relations import Relations
from orbitq.derive.markov.exact.transform import Boundary, Derivative


class Solution(NamedTuple):
    """`F = offset + kernel * (sum of form * factor over the multiples)`, where the forms are linear in the unknowns.

    The kernel is the function `series` if there is one, and else `exp(integral of F'/F)` of the homogeneous equation.
    `links` are the relations between the unknowns that follow.
    """

    reduction: Reduction
    links: list[Row]
    kernel: Formula = None
    multiples: Sequence[tuple[Row, Formula]] = ()
    offset: Row | None = None
    series: Hypergeometric | None = None


def solve(relations: Relations, disc: Disc, reduction: Reduction) -> Solution | None:
    if reduction.order == 0:
        return Solution(reduction, list(pole_conditions(relations, disc, reduction.partials)))
    field, z = relations.field, relations.z
    if not all(field.lift(value.bottom).at(z, 1) for value in reduction.equation.values()):
        raise relations.symbolic.declined("the equations are singular at z = 1, as they are at the critical load")
    forcing: Row = {key: value for key, value in reduction.equation.items() if isinstance(key, Boundary)}
    slope = reduction.equation.get(Derivative(reduction.base, 0), field.zero)
    if reduction.order == 2:
        return None if forcing else _of_second_order(relations, disc, reduction)
    if not forcing:
        return _homogeneous(relations, reduction, slope)
    return _by_series(relations, disc, reduction, slope, forcing) or _by_integrals(
        relations, disc, reduction, slope, forcing
    )


def _at(formula: Formula, z: Symbol, value: int) -> Formula:
    return formula.xreplace({z: sympy.Integer(value)})


def _link(relations: Relations, unknown: Boundary | Derivative, parts: Sequence[tuple[Row, Formula]]) -> Row:
    """`unknown = sum of form * number`."""
    one = relations.field.one
    return combined([(-one, {unknown: one}), *((relations.number(number), form) for form, number in parts)])


def _homogeneous(relations: Relations, reduction: Reduction, slope: Ratio) -> Solution:
    """`F' = slope * F`."""
    kernel = exponential_of_integral(slope, relations.z, relations.tidy, relations.w)
    mass: Row = {Derivative(reduction.base, 0): relations.field.one}
    link = _link(relations, Boundary(reduction.base, 0), [(mass, _at(kernel, relations.z, 0))])
    is_regular = relations.field.lift(slope.bottom).at(relations.z, 0)
    return Solution(reduction, [link] if is_regular else [], kernel, [(mass, sympy.S.One)])


def _of_second_order(relations: Relations, disc: Disc, reduction: Reduction) -> Solution | None:
    """`F'' = p F' + q F`. Only one solution is regular at the singular point in the disc."""
    field, z, base = relations.field, relations.z, reduction.base
    q, p = (reduction.equation.get(Derivative(base, order), field.zero) for order in (0, 1))
    lead = common_denominator([p, q], field.one)
    if (series := recognise(relations, disc, lead, -p * lead, -q * lead)) is None:
        return None
    mass: Row = {Derivative(base, 0): field.one}
    scale = 1 / _at(series.function, z, 1)
    slope = combined([(series.slope, mass)])
    links = [
        _link(relations, Derivative(base, 1), [(slope, scale * _at(series.shifted, z, 1))]),
        _link(relations, Boundary(base, 0), [(mass, scale * _at(series.function, z, 0))]),
        _link(relations, Boundary(base, 1), [(slope, scale * _at(series.shifted, z, 0))]),
    ]
    return Solution(reduction, links, series.function, [(mass, scale)], series=series)


def _by_series(relations: Relations, disc: Disc, reduction: Reduction, slope: Ratio, forcing: Row) -> Solution | None:
    """`A F' = B F + S`, with B and S linear in z. An offset makes S constant, so the derivative is homogeneous."""
    field, z = relations.field, relations.z
    lead = common_denominator([slope, *forcing.values()], field.one)
    growth, sources = slope * lead, combined([(lead, forcing)])
    if field.degree(growth.top, z) != 1 or any(field.degree(source.top, z) > 1 for source in sources.values()):
        return None
    series = recognise(relations, disc, lead, lead.derivative(z) - growth, -growth.derivative(z))
    if series is None or not (at_centre := growth.at(z, series.centre)):
        return None
    offset = {key: -source.derivative(z) / growth.derivative(z) for key, source in sources.items()}
    multiple = {key: -(source + offset[key] * growth) / at_centre for key, source in sources.items()}
    links = [
        _link(relations, unknown, [(offset, sympy.S.One), (multiple, _at(series.function, z, end))])
        for unknown, end in ((Derivative(reduction.base, 0), 1), (Boundary(reduction.base, 0), 0))
    ]
    return Solution(reduction, links, series.function, [(multiple, sympy.S.One)], offset, series)


def _by_integrals(
    relations: Relations, disc: Disc, reduction: Reduction, slope: Ratio, forcing: Row
) -> Solution | None:
    """`F' = slope * F + forcing`, by variation of the constant from z = 0.

    Where the kernel is infinite at 0, no multiple of it can be added.
    """
    field, z, w = relations.field, relations.z, relations.w
    is_singular = not field.lift(slope.bottom).at(z, 0)
    cleared = [value * field(z) if is_singular else value for value in (slope, *forcing.values())]
    if not all(disc.is_clear(factor) for value in cleared for factor, _ in disc.factors(value.bottom)):
        return None
    kernel = exponential_of_integral(slope, z, relations.tidy, w)
    if kernel.has(sympy.Integral) or (is_singular and disc.sign(cleared[0].at(z, 0)) >= 0):
        return None
    inverse = exponential_of_integral(-slope, z, relations.tidy, w)
    multiples: list[tuple[Row, Formula]] = []
    for key, source in forcing.items():
        constant, integrand = relations.tidy(source).as_independent(z, as_Add=False)
        multiples.append(({key: field(constant)}, sympy.Integral((integrand * inverse).xreplace({z: w}), (w, 0, z))))
    if not is_singular and (start := relations.lowest({Boundary(reduction.base, 0): field.one})):
        multiples.append((start, _at(inverse, z, 0)))
    link = _link(relations, Derivative(reduction.base, 0), [(form, _at(factor, z, 1)) for form, factor in multiples])
    return Solution(reduction, [link], kernel, multiples)


def exponential_of_integral(slope: Ratio, z: Symbol, tidy: Tidy, w: Symbol) -> Formula:
    """`exp(integral of slope from 1 to z)`: each simple rational pole gives a power."""
    field, result = slope.field, sympy.S.One
    for factor, multiplicity in factored(slope.bottom)[1]:
        if field.degree(factor, z) == 1 and multiplicity == 1:
            line = field.lift(factor)
            lead = line.coefficients(z)[1]
            residue = (slope * line).at(z, field(z) - line / lead) / lead
            slope -= residue * lead / line
            sign = -1 if tidy(residue).could_extract_minus_sign() else 1
            result *= tidy((line / line.at(z, 1)) ** sign) ** tidy(sign * residue)
    if field.degree(slope.bottom, z):
        return result * sympy.exp(sympy.Integral(tidy(slope).xreplace({z: w}), (w, 1, z)))
    areas = (part * field((z ** (n + 1) - 1) / (n + 1)) for n, part in slope.coefficients(z).items())
    return result * sympy.exp(tidy(sum(areas, field.zero)))
