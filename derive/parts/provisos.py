"""The denominators that can vanish in a stable queue. A formula holds only where they do not.

One is known to vanish when it takes both signs among random stable points, which lie near and far from the given one.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import sympy

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.parts.sheet import Sheet
from orbitq.derive.stages import Stages
from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.tree import COMPARISONS
from orbitq.language.kinds import Array

_POINTS = 2000
_NEAR = 1e-3
_OPERATIONS: dict[type, Callable[..., Array]] = {
    sympy.Add: operator.add,
    sympy.Mul: operator.mul,
    sympy.Pow: operator.pow,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
    sympy.And: np.minimum,
    sympy.Or: np.maximum,
}
_FUNCTIONS = {sympy.exp: np.exp, sympy.log: np.log}


class Proviso(NamedTuple):
    """`nonzero` must not vanish. The proviso `fails` if it does at the given values."""

    nonzero: Formula
    fails: bool


class Provisos:
    """Formulas may hold the names of the `sheet`."""

    def __init__(self, stages: Stages, sheet: Sheet) -> None:
        self.stages, self.sheet = stages, sheet

    def of(self, *formulas: Formula) -> Iterator[Proviso]:
        """Of denominators that differ by a constant factor, the first is given."""
        found: list[Array] = []
        bases = {power.base for one in formulas for power in one.atoms(sympy.Pow) if power.exp.is_negative}
        for base in sorted(bases, key=sympy.default_sort_key):
            with np.errstate(all="ignore"):
                values = self._value(base)
                inside = values[self._is_stable & np.isfinite(values)]
                is_new = not any(np.allclose(values[1:] / other[1:], values[1] / other[1]) for other in found)
            if is_new and len(inside) and inside.min() <= 0 <= inside.max():
                found.append(values)
                yield Proviso(base, bool(abs(values[0]) <= 1e-9 * abs(values[1])))

    @cached_property
    def _known(self) -> dict[Formula, Array]:
        """The first point is the given one, and the second lies beside it. Whole numbers that are kept stay whole."""
        generator, known = np.random.default_rng(0), {}
        spreads = np.concatenate([[0, _NEAR], generator.uniform(0, 3, _POINTS)])
        for name in self.stages.symbols:
            given = float(self.stages.parameters.number(name))
            values = (given or _NEAR) * np.exp(spreads * generator.standard_normal(len(spreads)))
            values[0] = given or values[0]
            known[sympy.Symbol(name)] = np.maximum(values.round(), 1) if name in self.stages.roles.sizing else values
        return known

    @cached_property
    def _is_stable(self) -> Array:
        conditions = list(self.stages.assumptions)
        with suppress(NotApplicableError):
            conditions.append(self.stages.stability())
        truths = [self._value(condition) != 0 for condition in conditions]
        return reduce(operator.and_, truths, np.ones(_POINTS + 2, bool))

    def _value(self, formula: Formula) -> Array:
        """At each point. It is NaN for what holds a variable, an unknown or a special function."""
        if formula in self._known:
            return self._known[formula]
        values = np.full(_POINTS + 2, self._computed(formula), float)
        if formula in self.sheet.definitions:
            self._known[formula] = values
        return values

    def _computed(self, formula: Formula) -> Array | float:
        if formula in self.sheet.definitions:
            return self._value(self.sheet.definitions[formula])
        if formula.is_Rational:
            return float(formula)
        if formula.is_Relational:
            return np.asarray(COMPARISONS[formula.rel_op](*map(self._value, formula.args)))
        if formula.func in _OPERATIONS:
            return reduce(_OPERATIONS[formula.func], map(self._value, formula.args))
        if formula.func in _FUNCTIONS:
            return np.asarray(_FUNCTIONS[formula.func](self._value(formula.args[0])))
        return 0.0 if formula is sympy.false else np.nan
