"""Algebraic equations: each partial generating function is rational, and has no pole in the unit disc."""

from collections.abc import Iterable, Iterator

from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Polynomial, Symbol
from orbitq.derive.algebra.linear import Row
from orbitq.derive.algebra.roots import closed_root
from orbitq.derive.markov.exact.disc import Disc
from orbitq.derive.markov.exact.relations import Relations


def common_denominator(values: Iterable[Ratio], one: Ratio) -> Ratio:
    multiple = one
    for value in values:
        multiple *= one.field.lift((value * multiple).bottom)
    return multiple


def divided_difference(function: Ratio, z: Symbol, root: Ratio) -> Ratio:
    """`function / (z - root)`, for a root that the field does not know to be one."""
    return (function - function.at(z, root)) / (function.field(z) - root)


def pole_conditions(relations: Relations, disc: Disc, partials: list[Row]) -> Iterator[Row]:
    """At each root of a denominator that lies in the disc, the numerator vanishes."""
    field, z = relations.field, relations.z
    for partial in partials:
        denominator = common_denominator(partial.values(), field.one)
        for factor, power in disc.factors(denominator.top):
            if not (inside := disc.roots_inside(factor)):
                continue
            remainders = {key: (value * denominator).modulo(factor**power, z) for key, value in partial.items()}
            if inside == field.degree(factor, z):
                by_power = {key: value.coefficients(z) for key, value in remainders.items()}
                yield from ({key: parts[n] for key, parts in by_power.items()} for n in range(inside * power))
            elif power == 1 and factor not in relations.roots.values():
                root = field(_inner_root(relations, disc, factor))
                yield {key: value.at(z, root) for key, value in remainders.items()}


def _inner_root(relations: Relations, disc: Disc, quadratic: Polynomial) -> Symbol:
    """It changes sign once between -1 and 1, so its sign at 1 tells whether it rises there."""
    is_rising = disc.sign(relations.field.lift(quadratic).at(relations.z, 1)) > 0
    root = relations.name(closed_root(relations.tidy, quadratic, relations.z, rising=is_rising)[0])
    relations.roots[root] = quadratic
    return root


def without_inner_roots(relations: Relations, function: Ratio) -> Ratio:
    """The same function, with each irrational root in the disc cancelled."""
    field, z = relations.field, relations.z
    for root, polynomial in relations.roots.items():
        quadratic = field.lift(polynomial)
        if field.degree((function * quadratic).bottom, z) < field.degree(function.bottom, z):
            rest = field.lift(function.bottom) / quadratic
            above, below = (divided_difference(f, z, field(root)) for f in (field.lift(function.top), quadratic))
            function = above / (below * rest)
    return function
