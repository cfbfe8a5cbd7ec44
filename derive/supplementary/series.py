"""The series of the orbit's cumulants in the retrial rate s, where the moments have no closed form.

Let u be the scaled orbit less its fixed point. On functions of u, a move of rate r that changes the orbit by k is the
operator `r(kappa + u) exp(k D)`, where D is s times the derivative. The kernel of a cycle is then an operator N, found
as for a frozen orbit but for the order of the factors. The flow X at regenerations has `<X, N u^j> = 0` for each j,
which gives its moments term by term. Those of the orbit are `<X, W u^j>`, with W the operator of the time in a cycle.
"""

from functools import cache
from math import comb, perm

from orbitq.derive.algebra.elimination import total
from orbitq.derive.algebra.kinds import Symbol
from orbitq.derive.algebra.series import Series
from orbitq.derive.markov.slow_retrial.scaling import Scaling
from orbitq.derive.supplementary.cycle import Cycle
from orbitq.derive.supplementary.graph import Step
from orbitq.derive.supplementary.kernel import WHOLE
from orbitq.derive.supplementary.setting import Setting
from orbitq.derive.supplementary.slow_retrial import SlowLimit
from orbitq.derive.terms.expansion import Expansion, coefficient, expanding
from orbitq.derive.terms.jets import Jet, Monomial, degree
from orbitq.derive.terms.term import Term
from orbitq.language.chains.chain import Move
from orbitq.language.errors import NoClosedFormError

_HIGHEST_DEGREE = 10


def shrinking(setting: Setting, scaling: Scaling) -> dict[Term, tuple[int, list[Term]]]:
    """The small rates as series in sigma, to which they keep their ratios."""
    algebra, sigma = setting.algebra, Symbol(scaling.sigma)
    return {algebra(rate): (1, [algebra(rate / sigma)]) for rate in map(Symbol, scaling.small)}


def in_powers(term: Term, setting: Setting, scaling: Scaling, first: int, count: int) -> list[Term]:
    """The coefficients of `count` powers of sigma, from the `first` on."""
    algebra = setting.algebra

    def of(expansion: Expansion) -> list[Term]:
        if (series := expansion(term)).terms and series.power < first:
            raise NoClosedFormError(cause=f"it grows faster than {scaling.sigma}^{first}")
        return [coefficient(series, first + k, algebra.zero) for k in range(count)]

    return expanding(shrinking(setting, scaling), count, setting, of)


class OperatorSeries:
    """Its terms are in x, which must stand at the fixed point. `setting` keeps the small rates."""

    def __init__(self, limit: SlowLimit, setting: Setting, cumulants: int, order: int) -> None:
        self.limit, self.setting, self.algebra, self.order = limit, setting, setting.algebra, order
        self.top = max(cumulants, 2) + 2 * order
        if self.top > _HIGHEST_DEGREE:
            highest = (_HIGHEST_DEGREE - cumulants) // 2
            raise NoClosedFormError(cause=f"where the moments have no closed form, the series goes to order {highest}")
        self._one = Jet(self.algebra, self.top, {}).constant(1)
        self._operator, self._moment = cache(self._operator_of), cache(self._moment_of)
        self.net, tallies = Cycle(setting, self._rate).flows(self._one, self._weight)
        self.time = tallies[WHOLE]

    def _rate(self, move: Move) -> Term:
        scaling, orbit = self.limit.scaling, self.setting.symbolic.orbit
        return self.algebra(self.setting.formula(move.rate).xreplace({orbit: scaling.x / Symbol(scaling.sigma)}))

    def _weight(self, step: Step) -> Jet:
        return self._operator(step.rate) * self._one.exponential(step.jump)

    def _operator_of(self, rate: Term) -> Jet:
        scaling, x, parts = self.limit.scaling, self.limit.x, dict[Monomial, Term]()
        for c, term in enumerate(in_powers(rate, self.setting, scaling, 0, self.top // 2 + 1)):
            count = self.top - 2 * c + 1
            shifted = Expansion({x: (0, [x, self.algebra.one])}, count + 1, self.setting)(term)
            parts |= {(a, 0, c): coefficient(shifted, a, self.algebra.zero) for a in range(count)}
        return Jet(self.algebra, self.top, parts)

    def _applied(self, operator: Jet, j: int, power: int, skipped: tuple[Monomial, ...] = ()) -> Term:
        """The coefficient of `s^power` in `<X, operator u^j>`."""
        terms = (
            term * perm(j, b) * self._moment(a + j - b, power - b - c)
            for (a, b, c), term in operator.parts.items()
            if b <= j and (a, b, c) not in skipped and degree((a, b, c)) + j <= 2 * power
        )
        return sum(terms, self.algebra.zero)

    def _moment_of(self, j: int, power: int) -> Term:
        """That of `s^power` in `<X, u^j>`. The term of N in D alone is the drift, which is zero."""
        if not j or 2 * power < j:
            return self.algebra.operand(int(not j and not power))
        rest = self._applied(self.net, j, power + 1, skipped=((0, 1, 0), (1, 1, 0)))
        return (-rest / (self.net.parts[1, 1, 0] * j)).named("c#")

    def cumulants(self, count: int) -> dict[int, list[Term]]:
        """Entry k is the coefficient of `s^(k - 1)` in the orbit's own cumulant."""
        found = {}
        for r in range(1, count + 1):
            powers = range(r + self.order)
            weighted = [Series(0, [self._applied(self.time, j, power) for power in powers]) for j in range(r + 1)]
            raw, own = [series / weighted[0] for series in weighted], list[Series]()
            for n in range(1, r + 1):
                own.append(total([raw[n], *(own[k - 1] * raw[n - k] * -comb(n - 1, k - 1) for k in range(1, n))]))
            found[r] = [coefficient(own[-1], r - 1 + k, self.algebra.zero) for k in range(self.order + 1)]
        found[1] = [self.limit.x, *found[1][1:]]
        return {r: [self.setting.finite(self.setting.bound(term)) for term in terms] for r, terms in found.items()}
