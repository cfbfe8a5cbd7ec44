"""One root of a few rational equations: as numbers by Newton's method, and as formulas by elimination."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import TypeAlias

import mpmath
import numpy as np
import sympy

from orbitq.derive.algebra.field import Field, Ratio, factored
from orbitq.derive.algebra.kinds import Formula, Point, Polynomial, Symbol
from orbitq.derive.algebra.linear import root_of
from orbitq.derive.algebra.roots import closed_root
from orbitq.derive.algebra.tidy import Tidy
from orbitq.language.errors import NoClosedFormError
from orbitq.language.kinds import Array

DIGITS = 50
Root: TypeAlias = tuple[mpmath.mpf, ...]
_STARTS = 60


def numeric_roots(equations: Sequence[Formula], unknowns: Sequence[Symbol], scale: float = 1) -> list[Root]:
    """The simple roots that are found from starts spread over several decades around `scale`, to `DIGITS` digits."""
    from scipy.optimize import root

    if not unknowns:
        return [()]
    system = sympy.Matrix([sympy.together(equation).as_numer_denom()[0] for equation in equations])
    jacobian = system.jacobian(unknowns)
    plain = [sympy.Dummy() for _ in unknowns]
    forms = [
        form.xreplace(dict(zip(unknowns, plain, strict=True))) for form in (system, jacobian, sympy.Matrix(equations))
    ]
    value, slope = (sympy.lambdify([plain], form, "numpy") for form in forms[:2])
    precise = [sympy.lambdify(plain, form, "mpmath") for form in forms]
    count = _STARTS * len(unknowns) if jacobian.has(*unknowns) else 1
    starts = scale * 10 ** np.random.default_rng(0).uniform(-3, 2.5, (count, len(unknowns)))
    rough: list[Array] = []
    with np.errstate(all="ignore"):
        for start in starts:
            found = root(lambda x: np.ravel(value(x)).astype(float), start, jac=lambda x: np.array(slope(x), float))
            is_new = not any(np.allclose(found.x, other, 1e-6, 1e-9 * scale) for other in rough)
            rough += [found.x] if (found.success or count == 1) and is_new and found.x.min() > -1e-6 * scale else []
    with mpmath.workdps(DIGITS + 20):
        polished = [own for near in rough for own in _polished(precise, near, scale)]
    return list({tuple(mpmath.nstr(x, 15) for x in own): own for own in polished}.values())


def _polished(forms: list[Callable[..., mpmath.matrix]], near: Array, scale: float) -> Iterator[Root]:
    """Nothing, unless Newton's method settles as it does at a simple root, and not on a zero of a denominator."""
    value, slope, whole = forms
    x, tiny = mpmath.matrix(near.tolist()), scale * mpmath.mpf(10) ** -DIGITS
    try:
        for _ in range(9):
            step = mpmath.lu_solve(slope(*x), value(*x))
            x -= step
            if mpmath.norm(step) <= tiny:
                beside = mpmath.norm(whole(*(own + scale * 1e-9 * (k + 1) for k, own in enumerate(x))))
                own = tuple(mpmath.chop(entry, tiny) for entry in x)
                yield from [own] if mpmath.norm(whole(*own)) <= 1e-20 * beside else []
                return
    except (ZeroDivisionError, TypeError, ValueError):
        return


class Elimination:
    """Of each equation it keeps the factor that vanishes at a known root, and it solves one that is linear."""

    def __init__(self, equations: Sequence[Formula], root: dict[Symbol, mpmath.mpf], point: Point) -> None:
        self.field = Field([*equations, *root])
        self._equations, self._unknowns = equations, list(root)
        self._values = point | {symbol: sympy.Float(value, DIGITS) for symbol, value in root.items()}
        if any(map(self.field.hides, root)):
            raise NoClosedFormError(cause="its equations are not rational")

    def _value(self, polynomial: Polynomial) -> float:
        """At the root, relative to the size of its terms."""
        terms = [
            term.xreplace(self._values).evalf(DIGITS) for term in sympy.Add.make_args(self.field.expand(polynomial))
        ]
        return float(sum(terms) / (sum(map(abs, terms)) or 1))

    def _vanishing(self, polynomial: Polynomial) -> Polynomial:
        factors = [f for f, _ in factored(polynomial)[1] if any(self.field.degree(f, u) for u in self._unknowns)]
        own = min(factors, key=lambda factor: abs(self._value(factor)), default=None)
        if own is None or abs(self._value(own)) > 1e-20:
            raise NoClosedFormError(cause="its equations are degenerate")
        return own

    def formulas(self, tidy: Tidy) -> dict[Symbol, Formula]:
        field, left = self.field, list(self._unknowns)
        equations = [field(equation).top for equation in self._equations]
        solved: dict[Symbol, Ratio] = {}
        while left:
            equations = list(map(self._vanishing, equations))
            lines = [(len(e), k, u) for (k, e), u in product(enumerate(equations), left) if self._is_line(e, u)]
            if lines:
                _, k, unknown = min(lines, key=lambda line: line[:2])
                value = root_of(field.lift(equations.pop(k)), unknown)
                equations = [field.lift(equation).at(unknown, value).top for equation in equations]
                solved = {other: own.at(unknown, value) for other, own in solved.items()} | {unknown: value}
                left.remove(unknown)
            elif len(left) == 1 and field.degree(equations[0], left[0]) == 2:
                return self._by_radical(tidy, equations[0], left[0], solved)
            elif not self._lowered(equations, left):
                raise NoClosedFormError(cause="it is a root of equations of a high degree")
        return {unknown: tidy(value) for unknown, value in solved.items()}

    def _is_line(self, polynomial: Polynomial, unknown: Symbol) -> bool:
        parts = self.field.coefficients(polynomial, unknown)
        return max(parts) == 1 and abs(self._value(parts[1])) > 1e-20

    def _lowered(self, equations: list[Polynomial], left: list[Symbol]) -> bool:
        """Replace one equation by its remainder after another, if any two share an unknown."""
        field = self.field
        for unknown in left:
            holding = sorted((field.degree(e, unknown), k) for k, e in enumerate(equations) if field.degree(e, unknown))
            if len(holding) > 1 and unknown == left[0]:
                (_, low), (_, high) = holding[:2]
                equations[high] = field.lift(equations[high]).modulo(equations[low], unknown).top
                return True
        return False

    def _by_radical(self, tidy: Tidy, quadratic: Polynomial, last: Symbol, solved: dict[Symbol, Ratio]) -> Point:
        slope = self._value(self.field.lift(quadratic).derivative(last).top)
        root = closed_root(tidy, quadratic, last, rising=slope > 0)[0]
        shortest = {unknown: min(value, value.modulo(quadratic, last), key=len) for unknown, value in solved.items()}
        return {last: root} | {unknown: tidy(value).xreplace({last: root}) for unknown, value in shortest.items()}
