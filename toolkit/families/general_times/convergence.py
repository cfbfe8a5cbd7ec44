"""Check that the limits of a model with clocks are limits: the exact solver must tend to them, at the named laws."""

from dataclasses import replace
from fractions import Fraction
from functools import partial
from math import isfinite

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.families.convergence import Approaches, follow_heavy_load, follow_slow_retrials
from orbitq.families.family import Family, Variation
from orbitq.language.errors import OrbitqError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.tree import Node
from orbitq.numerics.references.convergence import Check, Pair
from orbitq.numerics.references.reference import Effort, Reference
from orbitq.numerics.references.slow_retrial import Root
from orbitq.numerics.references.timed import TimedReference

_EFFORT = Effort(states=500_000)
_CHECKED_LOAD = Fraction(4, 5)


def _moments(family: Family, values: dict[str, Node]) -> Pair:
    parameters = replace(family.parameters, values=values)
    return TimedReference(family.model, parameters, _EFFORT, family.reference(_EFFORT).approach, {}).orbit_moments()


def _at_root(formula: Formula | None, truth: Reference, root: Root, otherwise: Real) -> float:
    """A derived formula where there is one. Else the reference's value, with which the derived numbers are compared."""
    if formula is None:
        return float(otherwise)
    values = truth.values() | {fresh_symbol(truth.model, "kappa").name: root.kappa}
    values |= {one.name: truth.value_of(one.name) for one in formula.free_symbols if one.name not in values}
    return float(numeric(formula, values, truth.functions()))


def slow_retrial_check(family: Family) -> Check | None:
    stages, truth, note = family.stages, family.reference(Effort()), ""
    formulas, limit = stages.slow_retrial, stages.heavy_load
    if formulas.x is None:
        return None
    try:
        if not truth.is_stable():
            if limit.values is None or limit.parameter is None or limit.parameter not in stages.free:
                return Check("slow_retrial", "inconclusive", "the queue is unstable at these values")
            value = Fraction(limit.values.critical) * _CHECKED_LOAD ** (1 if limit.raises_load else -1)
            truth, note = family.reference(Effort(), Variation({limit.parameter: value})), " at rho = 0.8"
        claims = [
            (
                _at_root(formulas.fixed_point, truth, root, root.kappa),
                _at_root(formulas.variance, truth, root, root.variance),
            )
            for root in truth.slow.roots
            if root.variance > 0
        ]
    except OrbitqError as error:
        return Check("slow_retrial", "inconclusive", error.cause)
    if not claims or not all(isfinite(variance) for _, variance in claims):
        why = "the variance is infinite" if claims else "the drift has no stable positive root at these values"
        return Check("slow_retrial", "inconclusive", why)
    name, shrunk = truth.approach("slow_retrial")
    sigma, moments = float(truth.parameters.number(name)), partial(_moments, family)
    check = follow_slow_retrials(name, sigma, claims, shrunk, moments, truth.chain.horizon)
    return replace(check, detail=check.detail + note)


def heavy_load_check(family: Family, approach: Approaches) -> Check | None:
    truth = family.reference(Effort())
    return follow_heavy_load(family.stages, approach, partial(_moments, family), lambda: truth.chain)
