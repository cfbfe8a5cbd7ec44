"""Closed forms that hold under a condition, which may have any mix of `and` and `or`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import sympy

from orbitq.codegen.plans.checked import Checked, Request, Requirement, Written
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.samples import Samples
from orbitq.codegen.plans.signature import Condition as Margin
from orbitq.derive.algebra.kinds import Condition, Formula, Symbol

Provisos = Mapping[str, Condition]
"""The conditions under which a formula holds, each under the words with which a function refuses."""


def indicator(condition: Condition) -> Formula:
    return sympy.Piecewise((1, condition), (0, True))


def _margins(condition: Condition) -> Iterator[Margin]:
    for part in sympy.ordered(sympy.And.make_args(condition)):
        if part.is_Relational and part.rel_op not in ("==", "!="):
            yield Margin(part.gts - part.lts, strict=part.rel_op in "<>")
        elif part != sympy.true:
            yield Margin(indicator(part), strict=True)


def samples_under(samples: Samples, condition: Condition) -> Samples:
    """An `or` counts by the best of its parts."""

    def margin(part: Condition) -> Formula:
        if part.func in (sympy.And, sympy.Or):
            return (sympy.Min if part.func is sympy.And else sympy.Max)(*map(margin, part.args), evaluate=False)
        return next((one.expression for one in _margins(part)), sympy.S.One)

    return samples.where(map(margin, sympy.And.make_args(condition)))


def conditional(
    plan: Plan,
    values: Sequence[Formula],
    provisos: Provisos,
    samples: Samples | None = None,
    leading: tuple[Symbol, ...] = (),
    *,
    loose: bool = False,
    forms: Sequence[Written] = (),
) -> Checked:
    """`samples` must have the `leading` arguments. `forms` are ways to write the values, the best first."""
    needs = [Requirement(margin, words) for words, condition in provisos.items() for margin in _margins(condition)]
    samples = samples_under(samples or plan.samples, sympy.And(*provisos.values()))
    first, *others = forms or [Written(tuple(values))]
    request = Request(first, plan.signature, samples, others, leading, needs, loose=loose)
    checked = request.checked()
    # The two sides of a comparison within a formula must not overflow either.
    compared = set().union(*(one.atoms(sympy.Rel) for one in checked.expressions))
    sides = tuple(side for part in sympy.ordered(compared) for side in part.args if not side.is_number)
    if not sides:
        return checked
    reach = replace(request, written=Written(sides), others=(), requirements=(), room=280).checked().decades
    return replace(checked, decades=min(checked.decades, reach))
