"""A generating function, or a formula in special functions, with a name for each such function and each long factor."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy

from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.field import WORK, Field, Ratio, factored, generators
from orbitq.derive.algebra.kinds import Formula, Polynomial, Symbol
from orbitq.derive.algebra.special import Special, hyp1f1, hyp2f1
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.parts.loads import Load, shortest_term
from orbitq.derive.parts.sheet import Sheet

_LONGEST_FACTOR = 7
_LONGEST_POWER = 12
_LONGEST_ARGUMENT = 3


@dataclass(frozen=True)
class ClosedWriter:
    """What holds the `level` of the orbit gets no name, since that is an index and has no one value."""

    sheet: Sheet
    domain: Domain
    load: Load | None
    level: Symbol
    z: Symbol

    def __call__(self, formula: Formula, bound: frozenset[Symbol] = frozenset()) -> Formula:
        """`bound` are the variables of the integrals that the formula stands in."""
        if not formula.args:
            return formula
        found = sorted((part for part in generators(formula) if part.args), key=sympy.default_sort_key)
        irrational = [sympy.Dummy(f"f{k:03}") for k in range(len(found))]
        names = {stand_in: self._irrational(part, bound) for stand_in, part in zip(irrational, found, strict=True)}
        rational = _with(formula, dict(zip(found, irrational, strict=True)))
        field = Field([rational, *(self.load or ())], WORK // 5)
        tidy, rest, named = Tidy(field, self._around(irrational, bound), names=names), field(rational), []
        for factor, power in _factors(rest):
            held = [part for part in irrational if field.degree(factor, part)]
            if len(factor) > 1 or held:
                value, written = self._factor(factor, held, tidy)
                if len(factor) > 1:
                    is_normaliser = held and power < 0 and self.z not in self.sheet.inputs(written)
                    name, longest = ("Z#", 0) if is_normaliser else ("c#", _LONGEST_FACTOR)
                    written = self._named(name, written, longest, bound)
                named.append(written**power)
                rest /= value**power
        return _merged(sympy.Mul(shortest_term(rest, tidy, self.load), *named))

    def _around(self, functions: list[Symbol], bound: frozenset[Symbol]) -> Domain:
        """Factors are turned to be positive at values like those of a transform inside the unit disc."""
        variables = sorted({self.z, *bound}, key=str)
        point = dict.fromkeys(functions, sympy.Rational(2, 3)) | dict.fromkeys(variables, sympy.Rational(1, 3))
        constraints = (*self.domain.constraints, *(1 - variable for variable in variables))
        return replace(self.domain, point=self.domain.point | point, constraints=constraints)

    def _named(self, name: str, formula: Formula, longest: int, bound: frozenset[Symbol]) -> Formula:
        is_local = not formula.free_symbols.isdisjoint({self.level, *bound})
        return formula if is_local else self.sheet.named(name, formula, longest)

    def _factor(self, factor: Polynomial, held: list[Formula], tidy: Tidy) -> tuple[Ratio, Formula]:
        """The factor but for a monomial, and how it is written: in rho if that is shorter."""
        field, load = tidy.field, self.load
        forms = [(field.lift(factor), _by_functions(factor, held, tidy))]
        if load is not None and field.degree(factor, load.parameter):
            in_rho = field.lift(factor).at(load.parameter, field(load.solved)).top
            in_rho /= in_rho.term_content()
            for whole in (in_rho, _without_shared(in_rho, field, load)):
                forms.append((field.lift(whole).at(load.rho, field(load.value)), _by_functions(whole, held, tidy)))
        value, written = min(forms, key=lambda form: length(form[1]))
        if tidy.domain.sign_at_point(field, value.top) * tidy.domain.sign_at_point(field, value.bottom) < 0:
            return -value, sympy.Add(*(-term for term in sympy.Add.make_args(written)))
        return value, written

    def _irrational(self, part: Formula, bound: frozenset[Symbol]) -> Formula:
        if isinstance(part, sympy.Integral):
            inner = bound | set(part.variables)
            return self._named("I#", part.func(self(part.function, inner), *part.limits), 0, bound)
        if isinstance(part, hyp1f1 | hyp2f1):
            *parameters, argument = part.args
            written = part.func(*(self._parameter(one, bound) for one in parameters), self._argument(argument, bound))
            return self._named("Phi#", written, 0, bound)
        if isinstance(part, Special):
            return part.func(*(self._parameter(one, bound) for one in part.args))
        if part.is_Pow and part.exp.is_Rational:
            return self._named("c#", part.base, _LONGEST_ARGUMENT, bound) ** part.exp
        if part.is_Pow:
            base = self._named("c#", self(part.base, bound), _LONGEST_FACTOR, bound)
            return self._named("Phi#", sympy.Pow(base, self._parameter(part.exp, bound)), _LONGEST_POWER, bound)
        if isinstance(part, sympy.exp):
            return self._named("Phi#", sympy.exp(self(part.exp, bound)), _LONGEST_POWER, bound)
        return part

    def _argument(self, formula: Formula, bound: frozenset[Symbol]) -> Formula:
        return self._named("c#", self(formula, bound), _LONGEST_ARGUMENT, bound)

    def _parameter(self, formula: Formula, bound: frozenset[Symbol]) -> Formula:
        """Parameters that differ by a whole number share a name."""
        shift, rest = sympy.expand(formula).as_coeff_Add()
        if formula.has(self.level) or not shift.is_Integer or not rest.free_symbols:
            return formula
        roots = {part: self._irrational(part, bound) for part in generators(rest) if part.args}
        top, bottom = sympy.fraction(sympy.together(rest.xreplace(roots)))
        return shift + self._named("A#", top / bottom, _LONGEST_ARGUMENT, bound)


def _with(formula: Formula, stand_ins: dict[Formula, Symbol]) -> Formula:
    """Unlike `xreplace`, this leaves the inside of one function alone when it holds another."""
    if formula in stand_ins or not formula.args:
        return stand_ins.get(formula, formula)
    return formula.func(*(_with(arg, stand_ins) for arg in formula.args))


def _merged(product: Formula) -> Formula:
    """With one power of each base."""
    return sympy.Mul(*(base**power for base, power in product.as_powers_dict().items())) if product.is_Mul else product


def _factors(ratio: Ratio) -> Iterator[tuple[Polynomial, int]]:
    for polynomial, side in ((ratio.top, 1), (ratio.bottom, -1)):
        yield from ((factor, side * int(power)) for factor, power in factored(polynomial)[1])


def _without_shared(in_rho: Polynomial, field: Field, load: Load) -> Polynomial:
    """Putting rho in may bring out a factor of the critical value, which is then cancelled."""
    solved = field(load.solved)
    return in_rho / in_rho.gcd(solved.top * solved.bottom)


def _by_functions(polynomial: Polynomial, held: list[Formula], tidy: Tidy) -> Formula:
    """With one term for each product of the functions in `held`."""
    if not held:
        return tidy.polynomial(polynomial)
    first, *others = held
    terms = []
    for power, part in tidy.field.coefficients(polynomial, first).items():
        written = _by_functions(part, others, tidy)
        own = sympy.Add.make_args(written) if any(tidy.field.degree(part, other) for other in others) else [written]
        terms += [tidy.names[first] ** power * term for term in own]
    return sympy.Add(*terms)
