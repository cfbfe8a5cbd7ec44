"""The drift and the diffusion as products of polynomials in x, whose coefficients are computed once per call."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, zip_longest

import sympy

from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.tidy import length

_LONGEST = 6_000


@dataclass(frozen=True)
class Horner:
    """Each of `spans` slices one polynomial's `coefficients`, from its highest power.

    `powers` has, for the drift and then the diffusion, the power of each polynomial in it.
    The coefficients may use the `shared` subexpressions.
    """

    shared: list[tuple[Symbol, Formula]]
    coefficients: list[Formula]
    spans: tuple[tuple[int, int], ...]
    powers: tuple[dict[int, int], ...]

    @property
    def one_signed(self) -> tuple[tuple[int, int], ...]:
        """The polynomials that must not cancel. The drift's numerator may, as it has a root."""
        return tuple(span for k, span in enumerate(self.spans) if k in self.powers[1] or self.powers[0][k] < 0)

    def statements(self, outputs: Sequence[int]) -> Iterator[tuple[str, str]]:
        """Assignments in `x` and `c[k]` that are both Python and C. They end in `above0` and `below0`, and so on."""
        for k in sorted({k for output in outputs for k in self.powers[output]}):
            first, end = self.spans[k]
            steps = "".join(f" * x + c[{j}])" for j in range(first + 1, end))
            yield f"q{k}", ("(" * (end - first - 2) + f"c[{first}]" + steps).removesuffix(")")
        for output in outputs:
            for side, sign in (("above", 1), ("below", -1)):
                factors = [f"q{k}" for k, power in self.powers[output].items() for _ in range(sign * power)]
                yield f"{side}{output}", " * ".join(factors) or "1.0"


def _expanded(formula: Formula, x: Symbol) -> list[Formula]:
    """The coefficients of a polynomial from its lowest power, as they are written."""
    if not formula.has(x):
        return [formula]
    if formula == x:
        return [sympy.S.Zero, sympy.S.One]
    if formula.is_Add:
        return [sympy.Add(*terms) for terms in zip_longest(*(_expanded(a, x) for a in formula.args), fillvalue=0)]
    if not formula.is_Mul and not (formula.is_Pow and formula.exp.is_Integer and formula.exp > 0):
        raise sympy.PolynomialError(formula)
    product = [sympy.S.One]
    for factor in formula.args if formula.is_Mul else [formula.base] * int(formula.exp):
        other = _expanded(factor, x)
        product = [
            sympy.Add(*(c * other[n - k] for k, c in enumerate(product) if 0 <= n - k < len(other)))
            for n in range(len(product) + len(other) - 1)
        ]
    return product


def horner_form(formulas: Sequence[Formula], x: Symbol) -> Horner | None:
    """From the drift and the diffusion, factored. None if one is missing, too long or not rational in x."""
    if any(formula is None for formula in formulas) or sum(map(length, formulas)) > _LONGEST:
        return None
    index: dict[tuple[Formula, ...], int] = {}
    powers = []
    for formula in formulas:
        constant, rest = formula.as_independent(x, as_Add=False)
        pairs = [factor.as_base_exp() for factor in sympy.Mul.make_args(rest) if factor != 1]
        try:
            if not all(power.is_Integer for _, power in pairs):
                return None
            factors = [(_expanded(base, x), int(power)) for base, power in pairs]
        except sympy.PolynomialError:
            return None
        plain = next((k for k, (_, power) in enumerate(factors) if power == 1), None)
        if plain is None:
            factors.append(([constant], 1))
        else:
            factors[plain] = [constant * c for c in factors[plain][0]], 1
        own: dict[int, int] = {}
        for coefficients, power in factors:
            k = index.setdefault(tuple(reversed(coefficients)), len(index))
            own[k] = own.get(k, 0) + power
        powers.append(own)
    ends = accumulate(map(len, index), initial=0)
    labels = (sympy.Dummy(f"t{k}") for k in range(10 * _LONGEST))
    shared, flat = sympy.cse([c for polynomial in index for c in polynomial], labels)
    return Horner(shared, flat, tuple(pairwise(ends)), tuple(powers))
