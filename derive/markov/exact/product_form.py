"""Stationary probabilities in product form.

Far from an empty orbit, the balance equations of a few neighbouring levels and the balance of the flows between
them may fix all probabilities as rational multiples of one, `P(i, base)`. Then `P(i + 1, base) / P(i, base)` is
rational in i too, and its roots and poles give Pochhammer symbols.
"""

from collections.abc import Hashable, Iterator
from math import prod

import sympy

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.linear import Echelon, Row
from orbitq.derive.algebra.special import pochhammer
from orbitq.derive.markov.exact.generating_function import ClosedLaw
from orbitq.derive.markov.exact.hypergeometric import real_roots
from orbitq.derive.markov.exact.relations import Relations
from orbitq.derive.markov.exact.transform import Boundary, Derivative, Term
from orbitq.derive.results import StateProbability
from orbitq.language.errors import NotApplicableError, OverBudgetError

_MOST_PHASES = 8
_STEPS = (-1, 0, 1, 2)
"""The levels whose equations are used, less i."""


def _no_product(law: ClosedLaw) -> NotApplicableError:
    return law.symbolic.declined("the probabilities have no product form")


def product_form(law: ClosedLaw) -> list[StateProbability]:
    """The levels below the first at which the product holds are given one by one."""
    field, i, phases = law.field, law.symbolic.orbit, law.symbolic.chain.phases
    if law.solution and len(phases) > _MOST_PHASES:
        raise OverBudgetError
    field.renew()
    base, ratio, shares = _recurrence(law)
    first = max((key.level + 1 for key in law.relations.boundary), default=0) + len(_STEPS) - 1
    if not _holds_at(law, base, ratio, shares, first):
        raise _no_product(law)
    while first and _holds_at(law, base, ratio, shares, first - 1):
        first -= 1
    field.renew()
    start, product = law.value({Boundary(base, first): field.one}), _product(law, ratio, first)
    found = []
    for index, phase in enumerate(phases):
        for level in range(first):
            probability = law.written(law.value({Boundary(index, level): field.one}))
            found.append(StateProbability(phase, level, level, probability))
        found.append(StateProbability(phase, first, None, law.written(start * shares[index], i) * product))
    return found


def _with_cut(terms: list[Term]) -> Iterator[Term]:
    """The terms, and those of one more equation: the sum of all, divided by z - 1."""
    for term in terms:
        yield term
        yield from (Term(-1, term.unknown, power, term.factor) for power in range(term.power))
        yield from (Term(-1, term.unknown, power, -term.factor) for power in range(term.power, 0))


def _far_equations(relations: Relations) -> list[Row]:
    """Here `Boundary(phase, k)` is the probability of level i + k."""
    field = relations.field
    i, rows = field(relations.symbolic.orbit), dict[tuple[int, int], Row]()
    for phase, unknown, power, factor in _with_cut(
        [term for term in relations.terms if term.phase in relations.phases]
    ):
        for step in _STEPS if isinstance(unknown, Derivative) else ():
            offset = step - power + unknown[1]
            falling = prod((i + offset - k for k in range(unknown[1])), start=field(factor))
            gather([(Boundary(unknown.phase, offset), falling)], rows.setdefault((phase, step), {}))
    bounded = {term.unknown.phase for term in relations.terms if term.phase not in relations.phases}
    zeros: list[Row] = [{Boundary(phase, 0): field.one} for phase in bounded]
    return [*rows.values(), *zeros]


def _recurrence(law: ClosedLaw) -> tuple[int, Ratio, list[Ratio]]:
    """The base whose ratio of neighbours is simplest, that ratio, and each phase's probability over the base's."""
    field, i, rows = law.field, law.symbolic.orbit, _far_equations(law.relations)
    groups: dict[int, list[Hashable]] = {}
    for key in sorted({key for row in rows for key in row if isinstance(key, Boundary)}):
        groups.setdefault(abs(key.level), []).append(key)
    echelon = Echelon(rows, [groups[distance] for distance in sorted(groups, reverse=True)])
    here, above = ([echelon.reduce({Boundary(p, k): field.one}) for p in law.relations.phases] for k in (0, 1))
    lasting = [phase for phase, form in enumerate(here) if form]
    free = {key for phase in lasting for form in (here[phase], above[phase]) for key in form}
    if len(free) != 1 or not all(above[phase] for phase in lasting):
        raise _no_product(law)
    (one,) = free
    ratios = {phase: above[phase][one] / here[phase][one] for phase in lasting}
    base = min(lasting, key=lambda phase: field.degree(ratios[phase].top * ratios[phase].bottom, i))
    return base, ratios[base], [form.get(one, field.zero) / here[base][one] for form in here]


def _holds_at(law: ClosedLaw, base: int, ratio: Ratio, shares: list[Ratio], level: int) -> bool:
    field, i = law.field, law.symbolic.orbit
    multiples = {Boundary(base, level + 1): ratio} | {Boundary(p, level): s for p, s in enumerate(shares) if p != base}
    field.renew()
    if not all(field.lift(multiple.bottom).at(i, level) for multiple in multiples.values()):
        return False
    here = Boundary(base, level)
    return not any(law.value({key: -field.one, here: multiple.at(i, level)}) for key, multiple in multiples.items())


def _product(law: ClosedLaw, ratio: Ratio, first: int) -> Formula:
    """That of `ratio` over the levels from `first` to i - 1."""
    field, i, tidy = law.field, law.symbolic.orbit, law.relations.tidy
    mirrored, count = ratio.at(i, first - field(i)), i - first
    above, below = (real_roots(tidy, side, i) for side in (mirrored.top, mirrored.bottom))
    if above is None or below is None:
        raise law.symbolic.declined("the product form has a factor with no real closed form")
    top, bottom = (field.lift(side).coefficients(i)[field.degree(side, i)] for side in (ratio.top, ratio.bottom))
    rising = [sympy.Mul(*(pochhammer(root, count) for root in roots)) for roots in (above, below)]
    return tidy(top / bottom) ** count * rising[0] / rising[1]
