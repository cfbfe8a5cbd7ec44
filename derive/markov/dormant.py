"""The conditions under which the rates that are zero at the given values stay zero, as `max(a - c, 0)` does for a <= c.

The chain has no move for such a rate, so its formulas hold only under these conditions.
"""

from collections.abc import Iterator

import sympy

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.language.expressions.bands import Band, signs
from orbitq.language.expressions.tree import Node, apply, calls, operands, replace, substitute, subtract

_MOST_LEVELS = 12


def dormant_margins(symbolic: SymbolicChain, *, far: bool) -> list[Formula]:
    """What must be at least zero, for the rates at a large orbit or for the rest. No setting is put in yet."""
    found: list[Formula] = []
    for band in symbolic.chain.dormant:
        if (band.last is None) == far:
            factors = (band._replace(value=factor) for factor in operands(band.value, "*"))
            zero = [own for own in factors if all(part.value == 0 for part in _signs(symbolic, own))]
            ways = [list(_margins(symbolic, own)) for own in zero or [band]]
            fewest = min(ways, key=len)
            found += fewest
    doubtful = (margin for margin in found if margin.free_symbols and not symbolic.domain.is_positive(margin))
    return list(dict.fromkeys(doubtful))


def _signs(symbolic: SymbolicChain, band: Band[Node]) -> tuple[Band[int | None], ...]:
    return signs(band._replace(value=substitute(band.value, symbolic.chain.parameters.values)), symbolic.model.orbit)


def _margins(symbolic: SymbolicChain, band: Band[Node]) -> Iterator[Formula]:
    """Each min and max must keep its winner, and what is then left must stay zero."""
    switch = next(calls(band.value, "min", "max"), None)
    if switch is None:
        for value in _at_the_ends(symbolic, band):
            yield from (value, -value)
        return
    left, right, *others = switch.args
    if switch.op == "min":
        left, right = right, left
    for first, last, sign in _signs(symbolic, band._replace(value=subtract(left, right))):
        orders = [(left, right), (right, left)] if not sign else [(left, right) if sign > 0 else (right, left)]
        ways = []
        for larger, smaller in orders:
            winner = larger if switch.op == "max" else smaller
            decided = replace(band.value, switch, apply(switch.op, winner, *others) if others else winner)
            gaps = _at_the_ends(symbolic, Band(first, last, subtract(larger, smaller)))
            ways.append([*gaps, *_margins(symbolic, Band(first, last, decided))])
        yield from min(ways, key=len)


def _at_the_ends(symbolic: SymbolicChain, band: Band[Node]) -> list[Formula]:
    """Expressions in the parameters that, if none is negative, keep this one from being negative on the band."""
    i, formula = symbolic.orbit, symbolic.roles.rate(band.value)
    first, last = band.first, band.last

    def at(*levels: int) -> list[Formula]:
        return [sympy.expand(formula.xreplace({i: sympy.Integer(level)})) for level in levels]

    slope = sympy.expand(formula.diff(i))
    if not slope.has(i):
        found = [*at(first), slope] if last is None else at(first, last)
    elif last is not None and last - first < _MOST_LEVELS:
        found = at(*range(first, last + 1))
    else:  # no simple condition will do, so its parameters must keep their values
        point = symbolic.domain.point
        found = [
            sign * (name - point[name]) for name in sorted(formula.free_symbols - {i}, key=str) for sign in (1, -1)
        ]
    return [value for value in found if value != 0]


def as_conditions(margins: list[Formula]) -> list[sympy.Rel]:
    """`c - a` as `a <= c`, and a margin that comes with its negative as an equation."""
    conditions = []
    for k, margin in enumerate(margins):
        if margin.free_symbols and -margin not in margins[:k]:
            lower = -sympy.Add(*(term for term in sympy.Add.make_args(margin) if term.could_extract_minus_sign()))
            relation = sympy.Eq if -margin in margins else sympy.Le
            conditions.append(relation(lower, margin + lower, evaluate=False))
    return conditions
