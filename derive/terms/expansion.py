"""A term as a series in a small quantity d, when one or more of its symbols are such series."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from math import factorial
from typing import Protocol, TypeVar

import sympy
from sympy.core.function import UndefinedFunction

from orbitq.derive.algebra.series import PrecisionError, Series
from orbitq.derive.terms.rational import roots_of
from orbitq.derive.terms.term import Root, Term, evaluated, under
from orbitq.language.errors import NoClosedFormError

Result = TypeVar("Result")
_SPARE_TERMS = 5
_NO_SERIES = "a rate or a named law's transform is no power series in this limit; give its clock a symbol"
_NEGLIGIBLE = 1000
"""The power of d that stands for what falls faster than any."""


class Open(Protocol):
    """A function that formulas leave open."""

    def derivative(self, k: int, at: Term) -> Term: ...

    def at_infinity(self, k: int) -> Term:
        """The coefficient of `s^-k` in its expansion for a large argument s."""


class Surroundings(Protocol):
    def open_function(self, name: str) -> Open: ...

    def is_negative(self, term: Term) -> bool:
        """At the given values."""


def coefficient(series: Series, power: int, zero: Term) -> Term:
    return series.coefficient(power) or zero  # type: ignore[return-value]


class Expansion:
    """`moving` gives some symbols their leading power of d and all their terms. `length` terms are carried."""

    def __init__(self, moving: Mapping[Term, tuple[int, list[Term]]], length: int, around: Surroundings) -> None:
        self.algebra, self.length, self.around = next(iter(moving)).algebra, length, around
        self._moving = list(moving)
        self._known = {symbol: self._padded(*series) for symbol, series in moving.items()}

    def _padded(self, power: int, terms: list[Term]) -> Series:
        if not any(terms):
            return Series(_NEGLIGIBLE, [])
        return Series(power, (terms + [self.algebra.zero] * self.length)[: self.length])

    def _is_still(self, term: Term) -> bool:
        return not any(map(term.holds, self._moving))

    def __call__(self, term: Term) -> Series:
        parts = under([term], lambda part: part in self._known or self._is_still(part))
        for still in filter(self._is_still, [term, *(arg for part in parts for arg in part.args)]):
            self._known[still] = self._padded(0, [still])
        found = evaluated(term, self._known, self._call)
        for part in parts:
            for own in self._known[part].terms:
                own.named(part.label and "c#")
        return found

    def _call(self, term: Term, args: list[Series]) -> Series:
        if isinstance(term.op, Root):
            return self._root(term, args)
        series = args[0]
        if term.op is sympy.sqrt:
            return self._square_root(series)
        if term.op in (sympy.Min, sympy.Max, sympy.Integral) or not all(map(self._is_still, term.args[1:])):
            raise NoClosedFormError(cause="a rate or a transform has no expansion in this limit")
        if isinstance(term.op, UndefinedFunction):
            function = self.around.open_function(term.op.__name__)
            return self._large(function, series) if series.power < 0 else self._taylor(function.derivative, series)
        if series.power < 0 or (series.power > 0 and term.op is not sympy.exp):
            return self._bound(term, series)
        symbols = sympy.symbols(f"s:{len(args)}", cls=sympy.Dummy)

        def derivative(k: int, at: Term) -> Term:
            formula = term.op(*symbols).diff(symbols[0], k)
            return self.algebra(formula, dict(zip(symbols, (at, *term.args[1:]), strict=True)))

        return self._taylor(derivative, series)

    def _bound(self, term: Term, series: Series) -> Series:
        """An exponential or a power that is no power series. All that is kept of it is how fast it falls."""
        if not series.terms:
            raise PrecisionError
        if term.op is sympy.exp and not self.around.is_negative(-series.terms[0]):
            return Series(_NEGLIGIBLE if self.around.is_negative(series.terms[0]) else 0, [])
        if term.op is sympy.Pow and series.power > 0 and self.around.is_negative(-term.args[1]):
            exponent = term.args[1].atom
            return Series(int(sympy.ceiling(series.power * exponent)) if exponent and exponent.is_Rational else 1, [])
        raise NoClosedFormError(cause=_NO_SERIES)

    def _polynomial(self, terms: list[Term], series: Series) -> Series:
        found = self._padded(0, terms[-1:])
        for term in reversed(terms[:-1]):
            found = found * series + self._padded(0, [term])
        return found

    def _taylor(self, derivative: Callable[[int, Term], Term], series: Series) -> Series:
        centre = coefficient(series, 0, self.algebra.zero)
        step = series - self._padded(0, [centre])
        terms = [derivative(k, centre) / factorial(k) for k in range(self.length)]
        return self._polynomial(terms, step) + Series(self.length * max(step.power, 1), [])

    def _large(self, function: Open, series: Series) -> Series:
        if not series.terms:
            raise PrecisionError
        small = self._padded(0, [self.algebra.one]) / series
        terms = [function.at_infinity(k) for k in range(self.length + 1)]
        return self._polynomial(terms, small) + Series(small.power * len(terms), [])

    def _square_root(self, series: Series) -> Series:
        if not series.terms:
            raise PrecisionError
        lead, one = series.terms[0], self.algebra.one
        if series.power % 2:
            raise NoClosedFormError(cause="an eigenvalue is no power series in this limit")
        principal = complex(lead.fingerprint) ** 0.5
        root = min(roots_of([-lead, self.algebra.zero, one]), key=lambda r: abs(complex(r.fingerprint) - principal))
        unit = Series(0, series.terms) / lead

        def derivative(k: int, _: Term) -> Term:
            return self.algebra(sympy.ff(sympy.S.Half, k))

        return Series(series.power // 2, (self._taylor(derivative, unit) * root).terms)

    def _root(self, term: Term, coefficients: list[Series]) -> Series:
        """By Newton's method, with the slope at the start."""
        zero = self.algebra.zero
        for series, own in zip(coefficients, term.args, strict=True):
            if series.power < 0 or not coefficient(series, 0, zero).fingerprint.overlaps(own.fingerprint):
                raise NoClosedFormError(cause="it needs the limits of the eigenvalues of three or more coupled phases")
        slope = sum((own * k * term ** (k - 1) for k, own in enumerate(term.args) if k), zero)
        root = self._padded(0, [term])
        for _ in range(self.length - 1):
            value = coefficients[-1]
            for series in reversed(coefficients[:-1]):
                value = value * root + series
            root -= value / slope
        return root


def expanding(
    moving: Mapping[Term, tuple[int, list[Term]]], least: int, around: Surroundings, of: Callable[[Expansion], Result]
) -> Result:
    """Carry more terms, until cancellation leaves those that are wanted."""
    for length in range(least, least + _SPARE_TERMS):
        with suppress(PrecisionError):
            return of(Expansion(moving, length, around))
    raise NoClosedFormError(cause=_NO_SERIES)


def derivative(term: Term, symbol: Term, around: Surroundings) -> Term:
    algebra = term.algebra
    return expanding({symbol: (0, [symbol, algebra.one])}, 2, around, lambda at: coefficient(at(term), 1, algebra.zero))
