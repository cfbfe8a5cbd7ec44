"""Exact results for a module: as they stand if they are short, and else in the named parts of the derivation."""

from collections.abc import Sequence
from dataclasses import replace

import sympy

from orbitq.codegen.plans.checked import Checked, Requirement, Written
from orbitq.codegen.plans.plan import Plan, is_short
from orbitq.codegen.plans.signature import Condition
from orbitq.derive.algebra.kinds import Formula, Point
from orbitq.derive.algebra.special import Special
from orbitq.derive.parts.compact import parts_of
from orbitq.derive.stages import Stages

_NEEDS_NO_PARTS = 16


def is_elementary(formula: Formula | None, stages: Stages, longest: float) -> bool:
    """Whether a module can evaluate it."""
    excluded = (sympy.Integral, sympy.Sum, sympy.Product, Special, sympy.core.function.AppliedUndef, *stages.unknowns)
    return is_short(formula, longest) and not formula.has(*excluded)


def forms_of(formula: Formula, in_parts: Formula | None, stages: Stages, names: Point) -> tuple[Written, ...]:
    """The ways to write it, the most readable first. `names` renames its symbols."""
    plain = Written((formula.xreplace(names),))
    if in_parts is None or is_short(formula, _NEEDS_NO_PARTS):
        return (plain,)
    needed = parts_of(stages).sheet.needed(in_parts)
    if not all(is_elementary(own, stages, 10**6) for own in (in_parts, *(own for _, own in needed))):
        return (plain,)
    renamed = names | {name: sympy.Dummy(name.name) for name, _ in needed}
    parts = {renamed[name]: own.xreplace(renamed) for name, own in needed}
    value = in_parts.xreplace(renamed)
    return Written((parts.pop(value) if value in parts else value,), parts), plain


def exact_formula(plan: Plan, forms: Sequence[Written], *, in_z: bool = False) -> Checked:
    z = plan.variables[-1] if in_z else None
    inside = [Requirement(Condition(1 - z, strict=False), "z must be from 0 to 1")] if z else []
    request = plan.request(along=z, requirements=[*inside, *plan.stability])
    return replace(request, written=forms[0], others=forms[1:]).checked()
