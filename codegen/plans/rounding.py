"""A running bound on what doubles lose in a formula, as a few comparisons that are evaluated beside it.

Errors are counted in roundings of 2^-53. Products, quotients and sums of terms of one sign add only a few, which are
counted here, once. A sum whose terms can cancel has a *loss*: the size of its terms over its own. Each loss becomes a
comparison with a threshold, which is set so that the whole error stays within the budget.
"""

from collections.abc import Collection, Iterable, Mapping
from functools import cache
from math import ceil, inf, log10, prod
from typing import NamedTuple

import numpy as np
import sympy

from orbitq.codegen.plans.samples import Samples
from orbitq.codegen.plans.signature import Size
from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.derive.algebra.tidy import length

BUDGET = 8000
"""Roundings: 0.9e-12."""
_MILD = 40
"""A sum that loses less at every sample is checked by itself, which spares the sum around it a check."""
_LIBRARY = 8
"""The roundings of a vector exp, log or pow."""
DECADES = 60
"""An exponential is checked to be within this many of 1."""


class Loss(NamedTuple):
    """`above / below`."""

    above: Formula
    below: Formula


class Error(NamedTuple):
    """At most `units` plus each loss times its weight. Where no loss is above B, at most `units + weight * B`."""

    units: float = 0
    weight: float = 0
    losses: Mapping[Loss, float] = {}

    def times(self, factor: float, more: float = 0) -> "Error":
        losses = {loss: weight * factor for loss, weight in self.losses.items()}
        return Error(self.units * factor + more, self.weight * factor, losses)

    def formula(self) -> Formula:
        terms = (ceil(weight) * above / below for (above, below), weight in self.losses.items())
        return sympy.Add(ceil(self.units), *terms)


def _joined(errors: Iterable[Error], *, add: bool) -> Error:
    """Of a product if the errors `add`, and else of a sum, whose worst term counts."""
    listed, join = list(errors), sum if add else max
    losses = dict.fromkeys(loss for error in listed for loss in error.losses)
    weights = {loss: join(error.losses.get(loss, 0) for error in listed) for loss in losses}
    units = join(error.units for error in listed) + len(listed) - 1
    return Error(units, join(error.weight for error in listed), weights)


class Rounding:
    """`definitions` are the named parts. `unsigned` inputs are never negative, and `inexact` ones have an error.

    A sum that has one sign at all the `samples` is taken to keep it, which is then listed in `signs` to be checked.
    The formulas of the bound use the names in `steps`, where they follow the definitions.
    """

    def __init__(
        self, definitions: Point, unsigned: Collection[Symbol], samples: Samples, inexact: Mapping[Symbol, float]
    ) -> None:
        self.definitions, self.unsigned, self.samples, self.inexact = definitions, unsigned, samples, inexact
        self.trusts_differences = True
        self.exact_sums: Collection[Formula] = ()
        self.steps: Point = {}
        self.signs: dict[Formula, None] = {}
        self.ranges: dict[Formula, None] = {}
        """Exponentials, which must stay moderate."""
        self._needed: set[Formula] = set()
        self.sign, self.relative = cache(self._sign), cache(self._relative)
        self.sized, self.decades = cache(self._sized), cache(self._decades)
        self.may_cancel = cache(self._may_cancel)

    def _body(self, formula: Formula) -> Formula:
        return self.definitions.get(formula, formula)

    def need(self, formula: Formula, *, whole: bool = True, seen: set[tuple[Formula, bool]] | None = None) -> None:
        """Note the sums whose relative error matters in any case: divisors, and the factors of a `whole` result."""
        seen = set() if seen is None else seen
        if (formula, whole) not in seen:
            seen.add((formula, whole))
            body = self._body(formula)
            self._needed |= {formula} if whole and body.is_Add else set()
            is_polynomial = body.is_Mul or (body.is_Pow and body.exp.is_Integer and body.exp > 0)
            for arg in [body] if body.is_Symbol and body != formula else body.args:
                is_summed = body.is_Add or (body.func in (sympy.Pow, sympy.exp) and arg is body.args[-1])
                self.need(arg, whole=whole if is_polynomial or body.is_Symbol else not is_summed, seen=seen)

    def _is_exact(self, formula: Formula) -> bool:
        number, rest = formula.as_coeff_Mul(rational=True)
        if rest == 1:
            return bool(number.is_Integer and abs(number) < 2**53)
        is_binary = abs(number.p).bit_count() == number.q.bit_count() == 1
        return is_binary and rest.is_Symbol and rest not in self.definitions and rest not in self.inexact

    def _is_exact_sum(self, body: Formula) -> bool:
        """The sum of two doubles is rounded once, however much cancels."""
        is_pair = self.trusts_differences and len(body.args) == 2 and all(map(self._is_exact, body.args))
        return is_pair or body in self.exact_sums

    def _common_sign(self, body: Formula) -> int:
        signs = set(map(self.sign, body.args))
        return signs.pop() if len(signs) == 1 and None not in signs else 0  # type: ignore[return-value]

    def _sign(self, formula: Formula) -> int | None:
        """1, -1, or 0 if it is unknown. None if it holds a sum whose relative error is not followed."""
        body = self._body(formula)
        if body.is_Symbol:
            return self.sign(body) if body != formula else int(body in self.unsigned)
        if body.is_Number:
            return 1 if body >= 0 else -1
        if body.is_Mul:
            signs = [self.sign(arg) for arg in body.args]
            return None if None in signs else prod(sign or 0 for sign in signs)
        if body.is_Pow and body.exp.is_Integer:
            sign = self.sign(body.base)
            return None if sign is None else sign if body.exp % 2 else 1
        if body.is_Add:
            if common := self._common_sign(body):
                return common
            if formula in self._needed or self._is_exact_sum(body) or self._is_mild(formula):
                return self.samples.sign(formula)
            return None
        if body.func in (sympy.Min, sympy.Max):
            return int((all if body.func is sympy.Min else any)(self.sign(arg) == 1 for arg in body.args))
        return int(body.func in (sympy.Pow, sympy.exp, sympy.Piecewise) and self._is_unsigned_step(body))

    @staticmethod
    def _is_unsigned_step(body: Formula) -> bool:
        return body.func is not sympy.Piecewise or all(value.is_nonnegative for value, _ in body.args)

    def _is_mild(self, formula: Formula) -> bool:
        terms = self._body(formula).args
        if not self.samples.sign(formula) or any(self.sign(term) is None for term in terms):
            return False
        return bool(np.all(sum(abs(self.samples(term)) for term in terms) < _MILD * abs(self.samples(formula))))

    def _unsigned(self, formula: Formula) -> Formula:
        sign = self.sign(formula)
        return Size(formula) if not sign else formula if sign > 0 else _negated(formula)

    def _relative(self, formula: Formula) -> Error:
        body = self._body(formula)
        if body.is_Symbol:
            return self.relative(body) if body != formula else Error(self.inexact.get(body, 0))
        if body.is_number and not body.args:
            return Error(0 if self._is_exact(body) else 3)
        if body.is_Mul:
            return _joined((self.relative(arg) for arg in body.args if arg != -1), add=True)
        if body.is_Add:
            return self._of_sum(formula, body)
        if body.is_Pow and body.exp.is_Rational and body.exp.q <= 2:
            return self.relative(body.base).times(abs(float(body.exp)), ceil(abs(body.exp)))
        if body.func in (sympy.Min, sympy.Max):
            return _joined(map(self.relative, body.args), add=False)
        if body.func is sympy.Piecewise:
            compared = sympy.ordered(body.atoms(sympy.Rel))
            sides = [pair.args for pair in compared if not all(map(self._is_exact, pair.args))]
            return _joined([Error(), *(self.relative(left - right) for left, right in sides)], add=False)
        if body.func is sympy.log:
            return Error(_LIBRARY, 1, {Loss(self.relative(body.args[0]).formula(), Size(formula)): 1})
        self.ranges[formula] = None
        size, error = self.sized(body.args[-1])
        of_logarithm = error.times(1, 1).formula()
        if body.is_Pow:
            of_logarithm = of_logarithm * Size(sympy.log(body.base)) + self.relative(body.base).formula()
        return Error(_LIBRARY, 1, {Loss(size * of_logarithm, sympy.S.One): 1})

    def _of_sum(self, formula: Formula, body: Formula) -> Error:
        if self._common_sign(body):
            return _joined(map(self.relative, body.args), add=False)
        below = self._unsigned(formula)
        if self.sign(formula):
            self.signs[below] = None
        if self._is_exact_sum(body):
            return Error(1)
        size, error = self._of_terms(body)
        if error.losses:
            return Error(0, 1, {Loss(size * error.formula(), below): 1})
        return Error(0, error.units, {Loss(size, below): error.units})

    def _of_terms(self, body: Formula) -> tuple[Formula, Error]:
        sizes, errors = zip(*map(self.sized, body.args), strict=True)
        return body.func(*sizes), _joined(errors, add=bool(body.is_Mul))

    def _may_cancel(self, formula: Formula) -> bool:
        """Whether it is a polynomial in some sum of mixed signs that needs no check of its own."""
        body = self._body(formula)
        if body.is_Add and not self._common_sign(body):
            return formula not in self._needed and not self._is_exact_sum(body)
        is_polynomial = body.is_Add or body.is_Mul or (body.is_Pow and body.exp.is_Integer and body.exp > 0)
        return any(map(self.may_cancel, body.args if is_polynomial else [body] * (body.is_Symbol and body != formula)))

    def _sized(self, formula: Formula) -> tuple[Formula, Error]:
        """The formula with no term cancelling another, and its error relative to that."""
        if not self.may_cancel(formula):
            return self._unsigned(formula), self.relative(formula)
        body = self._body(formula)
        if body.is_Symbol:
            return self.sized(body)
        if body.is_Pow:
            size, error = self.sized(body.base)
            size, error = size**body.exp, error.times(int(body.exp), int(body.exp))
        else:
            size, error = self._of_terms(body)
        if formula in self.definitions and length(size) > 2:
            self.steps[name := sympy.Dummy(f"size_of_{formula.name}")] = size
            size = name
        return size, error

    def _decades(self, formula: Formula) -> tuple[float, float]:
        """n and c such that it is 0 or within 10^(n r + c) of 1, if each input is 0 or within 10^r."""
        body = self._body(formula)
        if body.is_Symbol:
            return self.decades(body) if body != formula else (1, 0)
        if body.is_Rational:
            return 0, log10(max(abs(body.p), body.q))
        parts = [self.decades(arg) for arg in body.args if isinstance(arg, sympy.Expr)] or [(0, 1)]
        powers, constants = zip(*parts, strict=True)
        if body.is_Mul:
            return sum(powers), sum(constants)
        if body.is_Pow and body.exp.is_Rational:
            return powers[0] * abs(float(body.exp)), constants[0] * abs(float(body.exp))
        if body.func in (sympy.Pow, sympy.exp):
            return 0, DECADES
        is_tiny = body.func is sympy.log or (body.is_Add and self._is_exact_sum(body) and not self._common_sign(body))
        return max(powers), max(constants) + (17 if is_tiny else 0.5 if self._common_sign(body) else 3)

    def reach(self, formulas: Iterable[Formula], room: float) -> int:
        """The decades from 1 within which inputs keep these formulas, and so all their parts, within `room`."""
        spans = [
            self.decades(formula) for formula in [*formulas, *(a for f in self.ranges for a in self._body(f).args)]
        ]
        return int(min(100, *((room - constant) / power if power else inf for power, constant in spans)))


def _negated(formula: Formula) -> Formula:
    """SymPy would open the bracket of a sum, and so change the order in which it is rounded."""
    return sympy.Mul(-1, formula, evaluate=False) if formula.is_Add else -formula
