"""Where the roots of a polynomial lie, proved for all the values at which the queue is stable."""

from contextlib import suppress
from math import comb

import sympy

from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import Field, Ratio, factored
from orbitq.derive.algebra.kinds import Condition, Polynomial, Symbol
from orbitq.language.errors import OverBudgetError


class Disc:
    """Polynomials are in `z`. Nothing is decided at the default values, where the queue may not even be stable."""

    def __init__(self, field: Field, domain: Domain, stability: Condition, z: Symbol) -> None:
        self.field, self.domain, self.z = field, domain, z
        self._margins: dict[str, int] = {}
        for part in sympy.And.make_args(stability):
            with suppress(OverBudgetError):
                if part.is_Relational:
                    sign, open_factors = self._split(field(part.gts - part.lts))
                    self._margins |= {str(open_factors[0]): sign} if len(open_factors) == 1 else {}

    def _split(self, value: Ratio) -> tuple[int, list[Polynomial]]:
        """The sign of the factors whose sign is known, and the other factors."""
        content, factors = factored(value.top * value.bottom)
        sign, open_factors = (content > 0) - (content < 0), []
        for factor in (factor for factor, power in factors if power % 2):
            if own := self._margins.get(str(factor)) or self.domain.sign(self.field, factor):
                sign *= own
            else:
                open_factors.append(factor)
        return sign, open_factors

    def sign(self, value: Ratio) -> int:
        """0 if none is proved."""
        sign, open_factors = self._split(value)
        return 0 if open_factors else sign

    def factors(self, polynomial: Polynomial) -> list[tuple[Polynomial, int]]:
        """The irreducible ones that hold z, with their powers."""
        return [pair for pair in factored(polynomial)[1] if self.field.degree(pair[0], self.z)]

    def roots_inside(self, polynomial: Polynomial) -> int | None:
        """How many lie in the unit disc, up to degree two; None if that is not proved.

        A change of sign from -1 to 1 shows one root. Otherwise the product of the roots tells none from all.
        """
        function, degree = self.field.lift(polynomial), self.field.degree(polynomial, self.z)
        ends = self.sign(function.at(self.z, 1)) * self.sign(function.at(self.z, -1))
        if degree > 2 or not ends:
            return None
        if ends < 0 or degree == 1:
            return int(ends < 0)
        parts = function.coefficients(self.z)
        return {1: 2, -1: 0}.get(self.sign(parts[2] - parts[0]) * self.sign(parts[2] + parts[0]))

    def is_clear(self, polynomial: Polynomial) -> bool:
        """Whether it has no root from 0 to 1, because its Bernstein coefficients have one sign."""
        parts, degree = self.field.lift(polynomial).coefficients(self.z), self.field.degree(polynomial, self.z)
        bernstein = (
            sum((parts[k] * comb(degree - k, n - k) for k in range(n + 1)), self.field.zero) for n in range(degree + 1)
        )
        return set(map(self.sign, bernstein)) in ({1}, {-1})
