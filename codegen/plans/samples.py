"""Seeded points of a module's domain. They decide how a formula is best written and checked, never what it gives."""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy

from orbitq.codegen.plans.signature import Signature
from orbitq.codegen.runtime.numbers import Floats
from orbitq.derive.algebra.kinds import Formula, Point, Symbol

_DRAWS, _KEPT = 3000, 100
_FUNCTIONS: dict[type, Callable[..., Any]] = {
    sympy.Add: lambda *terms: reduce(operator.add, terms),
    sympy.Mul: lambda *factors: reduce(operator.mul, factors),
    sympy.Pow: np.power,
    sympy.Min: lambda *values: reduce(np.minimum, values),
    sympy.Max: lambda *values: reduce(np.maximum, values),
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.Abs: abs,
}


class Samples:
    """A formula's values at all the points. What cannot be evaluated is NaN."""

    def __init__(self, values: Mapping[Formula, Floats], definitions: Point | None = None) -> None:
        self.given, self.definitions = values, definitions or {}
        self._known = dict(values)

    @classmethod
    def of(cls, signature: Signature) -> "Samples":
        """Each number among the defaults is moved by up to a factor of 10, and the others follow."""
        generator, values = np.random.default_rng(0), dict[Formula, Floats]()
        for name, default in signature.defaults.items():
            value = cls(values)(default) + np.zeros(_DRAWS)
            moves = default.is_number and name in signature.keywords
            values[sympy.Symbol(name)] = (value + 0.1 * (default == 0)) * 10 ** generator.uniform(-moves, moves, _DRAWS)
        return cls(values).where(condition.expression for condition in signature.conditions)

    def where(self, margins: Iterable[Formula], most: int = _DRAWS) -> "Samples":
        """The points at which none of the margins is negative."""
        size = len(next(iter(self.given.values())))
        holds = np.ones(size, bool)
        for margin in margins:
            holds &= ~(self(margin) < 0)
        chosen = np.flatnonzero(holds)[:most]
        return Samples({symbol: values[chosen] for symbol, values in self.given.items()}, self.definitions)

    def along(self, symbol: Symbol, low: float, high: float, unit: Formula = sympy.S.One) -> "Samples":
        size = len(next(iter(self.given.values())))
        drawn = np.exp(np.random.default_rng(len(self.given)).uniform(np.log(low), np.log(high), size))
        return Samples({**self.given, symbol: drawn * self(unit)}, self.definitions)

    def few(self, definitions: Point, margins: Iterable[Formula]) -> "Samples":
        return Samples(self.given, definitions).where(margins, _KEPT)

    def __call__(self, formula: Formula) -> Any:
        if formula not in self._known:
            with np.errstate(all="ignore"):
                self._known[formula] = self._value(formula)
        return self._known[formula]

    def _value(self, formula: Formula) -> Any:
        if formula in self.definitions:
            return self(self.definitions[formula])
        if formula.is_Number:
            return np.float64(formula)
        if formula.func in _FUNCTIONS:
            return _FUNCTIONS[formula.func](*map(self, formula.args))
        return np.float64(np.nan)

    def sign(self, formula: Formula) -> int:
        """1 or -1 if it has that sign at every point, and else 0."""
        values = np.atleast_1d(self(formula))
        return int(len(values) > 0) * (int((values > 0).all()) - int((values < 0).all()))
