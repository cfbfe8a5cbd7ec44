"""Put numbers into derived formulas, so that they can be set beside a reference."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import mpmath

from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.stages import Stages
from orbitq.families.family import Family, Variation
from orbitq.language.errors import ModelError, NotApplicableError, OrbitqError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.tree import Node
from orbitq.numerics.references.reference import Effort, Reference
from orbitq.numerics.references.value import Value

Trial: TypeAlias = tuple[Value, Value]
"""A derived value, and the true one."""

Functions: TypeAlias = Mapping[str, Callable[..., Real]]

_EFFORT = Effort(states=1_000_000, precise=0, frozen=100_000)
_CHECKED_LOAD = Fraction(4, 5)
_FACTORS = tuple(Fraction(2) ** k for k in (1, -1, 3, -3))


def exactly(number: Real | float) -> Value:
    return Value(mpmath.mpmathify(number), 0)


def inputs_of(formula: Formula, truth: Reference, more: Mapping[str, Real] | None = None) -> dict[str, Real]:
    """The parameters, with `more`, and whatever else the formula names, such as the moments of a law."""
    values = {**truth.values(), **(more or {})}
    return values | {one.name: truth.value_of(one.name) for one in formula.free_symbols if one.name not in values}


def evaluate(
    formula: Formula,
    truth: Reference,
    at: Mapping[str, Real | Value],
    unknowns: Mapping[Symbol, str],
    functions: Functions | None = None,
    *,
    at_critical: bool = False,
    unit: Real = 1,
    named: Mapping[str, Value] | None = None,
) -> Value:
    """A formula at the reference's parameters. `at` has its variables, by their usual letters, and `named` its parts.

    What it leaves open, such as kappa or a phase's probability, comes from the reference, and so does its error.
    """
    model, used = truth.model, formula.free_symbols
    inputs: dict[str, Real | Value] = {**truth.values(), **{fresh_symbol(model, k).name: v for k, v in at.items()}}
    inputs |= named or {}
    inputs |= {symbol.name: truth.measure(meaning) for symbol, meaning in unknowns.items() if symbol in used}
    if (kappa := fresh_symbol(model, "kappa")) in used:
        inputs[kappa.name] = truth.root.kappa
    if at_critical and Symbol(name := model.limits["heavy_load"]) in used:
        inputs[name] = truth.heavy.critical
    inputs |= {symbol.name: truth.value_of(symbol.name) for symbol in used if symbol.name not in inputs}
    centre = {name: value.value if isinstance(value, Value) else value for name, value in inputs.items()}

    def with_changes(changes: Mapping[str, Real]) -> Real:
        return numeric(formula, {**centre, **changes}, {**truth.functions(), **(functions or {})}, unit)

    value = with_changes({})
    shifted = (
        with_changes({name: v.value + v.error}) for name, v in inputs.items() if isinstance(v, Value) and v.error
    )
    return Value(value, mpmath.fsum(abs(other - value) for other in shifted))


class Bench:
    """Where a derivation is checked. Numbers are checked at the `given` values, and formulas at `generic` ones.

    Those are close to the given values, but have no special relation, such as a rate of 1, that could hide a fault.
    """

    def __init__(self, family: Family, stages: Stages) -> None:
        self.family, self.stages = family, stages

    @cached_property
    def given(self) -> Reference:
        reference = self.family.reference(_EFFORT)
        reference.any_case = True
        return reference

    def _is_allowed(self, changes: Mapping[str, Node]) -> bool:
        values = self.stages.at(changes).values
        return all(need.holds(values) for need in self.stages.model.requirements)

    def reference_at(self, variation: Variation) -> Reference | None:
        """None where the model is unsound, or the formulas are not meant to hold."""
        try:
            if not self._is_allowed(variation.changes) or not self.stages.covers(self.stages.at(variation.changes)):
                return None
            reference = self.family.reference(_EFFORT, variation)
        except ModelError:
            return None
        reference.any_case = True
        return reference

    def _nearby(self, reach: Fraction) -> Variation:
        """Each value falls by a different share of `reach`, or rises from zero. One that is tied to others stays."""
        shares = (Fraction(37 * k % 61 + 40, 101) for k in range(10**6))

        def near(value: float) -> Fraction:
            step = reach * next(shares)
            return Fraction(f"{value * (1 - step) or float(step):.12g}")

        variation = self.family.varied(self.stages.free, near)
        if self._is_allowed(variation.changes):
            return variation
        allowed = {name: value for name, value in variation.changes.items() if self._is_allowed({name: value})}
        return Variation(allowed, laws=variation.laws)

    @cached_property
    def _generic(self) -> tuple[Variation, Reference]:
        for reach in (Fraction(1, 10), Fraction(1, 1000), Fraction(1, 10**8)):
            if reference := self.reference_at(variation := self._nearby(reach)):
                return self._at_moderate_load(variation, reference) or (variation, reference)
        raise NotApplicableError(self.stages.model.source, "the formulas do not cover the values near those given", "")

    def _at_moderate_load(self, variation: Variation, reference: Reference) -> tuple[Variation, Reference] | None:
        """The exact law is quick to find there. If the heavy-load parameter is not free, another one moves."""
        name, limit = self.stages.heavy_load.parameter or "", self.stages.heavy_load.values
        is_light = limit.load < 0.9 if limit else name not in self.stages.free
        if not self.family.is_solved or (is_light and reference.is_stable()):
            return None
        others = [] if variation.law else list(variation.changes)[:6]
        moves = [(other, factor) for factor in _FACTORS for other in others]
        if name in self.stages.free:
            with suppress(OrbitqError):
                value = reference.heavy.at_load(mpmath.mpmathify(_CHECKED_LOAD))
                moves = [(name, Fraction(mpmath.nstr(value, 6)) / reference.parameters.number(name))]
        for other, factor in moves:
            moved = variation._replace(
                changes={**variation.changes, other: factor * reference.parameters.number(other)}
            )
            with suppress(OrbitqError):
                if (found := self.reference_at(moved)) and found.is_stable() and (not limit or found.heavy.load < 0.9):
                    return moved, found
        return None

    @property
    def variation(self) -> Variation:
        return self._generic[0]

    @property
    def generic(self) -> Reference:
        return self._generic[1]

    def value(
        self,
        formula: Formula,
        at: Mapping[str, Real | Value] | None = None,
        functions: Functions | None = None,
        *,
        at_critical: bool = False,
        unit: Real = 1,
        named: Mapping[str, Value] | None = None,
    ) -> Value:
        unknowns = self.stages.unknowns
        return evaluate(
            formula, self.generic, at or {}, unknowns, functions, at_critical=at_critical, unit=unit, named=named
        )

    def root(self, formula: Formula, name: str, near: Real) -> Value:
        """One step of Newton's method on `formula` as a function of `name`. It stays put only at a root."""
        values, functions = inputs_of(formula, self.generic, {name: near}), self.generic.functions()
        here, beside = (numeric(formula, {**values, name: near * k}, functions) for k in (1, 1 + mpmath.mpf(1e-12)))
        return exactly(near - here * near * 1e-12 / (beside - here) if beside != here else mpmath.inf)
