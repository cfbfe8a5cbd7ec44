"""Series in sigma, by interpolating between the laws at a few tiny values of sigma."""

from collections.abc import Callable, Sequence
from math import comb

import mpmath

from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import Apply, Node, substitute
from orbitq.language.measures import averages_of, in_averages
from orbitq.numerics.references.collocation import Nodes, law_at_nodes
from orbitq.numerics.references.slow_retrial import Root, SlowReference, recurrent
from orbitq.numerics.references.value import Value, coefficients

_DECADES = 32
"""The orbit's mean is about ten to this power. It sets how many digits of a coefficient are right."""

_DIGITS = _DECADES - 8


class _Law:
    """The law around one root of the drift, as signed masses at a few levels."""

    def __init__(self, slow: SlowReference, root: Root, sigma: Real, count: int) -> None:
        self.chain, self.values = slow.chain, slow.approach.at(sigma)
        self.centre, spacing = root.kappa / sigma, mpmath.sqrt(root.variance / sigma)
        orbit = self.chain.model.orbit
        self.moves, phases = recurrent(self.chain, {**self.values, orbit: self.centre})
        self.nodes = Nodes(phases, orbit, self.values, self.centre - spacing * (count - 1) / 2, spacing, count)
        masses = law_at_nodes(self.nodes, self.moves)
        self.masses = {phase: masses[k :: len(phases)] for k, phase in enumerate(phases)}

    def cumulant(self, r: int) -> Real:
        pmf = [mpmath.fsum(level) for level in zip(*self.masses.values(), strict=True)]
        moments = [mpmath.fdot(pmf, [(i - self.centre) ** n for i in self.nodes.levels]) for n in range(r + 1)]
        found = [0]
        for n in range(1, r + 1):
            found.append(moments[n] - sum(comb(n - 1, k - 1) * found[k] * moments[n - k] for k in range(1, n)))
        return found[r] + (self.centre if r == 1 else 0)

    def _average(self, average: Apply) -> Real:
        chain, (inner,) = self.chain, average.args
        rewards: Sequence[tuple[int, Node]]
        if average.op == "rate":
            rewards = [(m.source, m.rate) for m in chain.moves if m.transition == inner and m.last is None]
        else:
            states = {p: dict(zip(chain.variables, chain.phases[p], strict=True)) for p in self.masses}
            rewards = [(phase, substitute(inner, state)) for phase, state in states.items()]
        return mpmath.fsum(mpmath.fdot(self.masses.get(p, ()), self.nodes.along(node)) for p, node in rewards)

    def measure(self, name: str) -> Real:
        averages = {label: self._average(average) for average, label in averages_of(self.chain.model).items()}
        return precise(in_averages(self.chain.model)[name], self.values | averages)


class SeriesReference:
    """`order + 1` terms of each series. Two more levels put the error one power of sigma further off."""

    def __init__(self, slow: SlowReference, root: Root, order: int, cumulants: int = 4) -> None:
        self.root, self.digits = root, _DECADES * (order + cumulants + 5)
        with mpmath.workdps(self.digits):
            self.step = min(root.kappa, root.kappa**2 / root.variance) * mpmath.mpf(10) ** -_DECADES
            count = 2 * (order + cumulants) + 1
            self.laws = [_Law(slow, root, self.step * (k + 1), count) for k in range(order + 1)]

    def _terms(self, quantity: Callable[[_Law], Real], power: int) -> list[Value]:
        with mpmath.workdps(self.digits):
            values = [quantity(law) / (self.step * k) ** power for k, law in enumerate(self.laws, 1)]
            terms, unit = coefficients(self.step, values), self.step * 10**_DECADES
            size = max(1e-10, *(abs(term) * unit**k for k, term in enumerate(terms)))
            return [Value(term, size / unit**k / 10**_DIGITS) for k, term in enumerate(terms)]

    def cumulant(self, r: int) -> list[Value]:
        """The coefficients from that of 1 / sigma on."""
        return self._terms(lambda law: law.cumulant(r), -1)

    def measure(self, name: str, power: int) -> list[Value]:
        """The coefficients from that of `sigma^power` on. They are huge if the measure has a lower power."""
        return self._terms(lambda law: law.measure(name), power)
