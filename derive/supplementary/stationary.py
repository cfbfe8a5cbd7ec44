"""The stationary law at z = 1, where it gives the moments, and at the lowest levels.

The coefficients of `(z - 1)^n` in the embedded equations, the balance of the lowest levels and the normalisation are
linear in the Taylor coefficients of X and the flows of the low states. Those of higher order are eliminated first.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from math import comb, factorial, perm
from typing import TypeAlias

from orbitq.derive.algebra.kinds import Symbol
from orbitq.derive.algebra.linear import ONE, Echelon, combined
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.supplementary.embedded import Embedded, Low, Slope
from orbitq.derive.supplementary.kernel import WHOLE, Flows, Tally, reduce_to_last
from orbitq.derive.terms.jets import Jet
from orbitq.derive.terms.term import Term
from orbitq.language.errors import DegenerateError, NoClosedFormError

Form: TypeAlias = dict[Hashable, Term]
"""A linear form whose coefficients are terms. The key `ONE` holds its constant."""


@dataclass(frozen=True)
class Taylor:
    """The coefficient of `(z - 1)^order` in X of a phase, or in a `Tally`."""

    of: int | Tally
    order: int


class Solved:
    """The equations up to `(z - 1)^top`, and those of the levels up to `deepest`, solved as far as they go."""

    def __init__(self, embedded: Embedded, top: int, deepest: int) -> None:
        self.embedded, self.algebra = embedded, embedded.algebra
        self.levels = embedded.by_level(deepest) if deepest >= 0 else {}
        self.rows: dict[Hashable, Flows] = {}
        if not embedded.is_finite:
            one = Jet(self.algebra, top, {}).constant(1)
            self.rows = embedded.transformed(one, one.binomial)
            reduce_to_last(self.rows, embedded.without_slopes(self.rows))
        phases = range(len(embedded.chain.phases))
        equations = [self.form(Taylor(WHOLE, 0)) | {ONE: -self.algebra.one}]
        equations += [self._coefficient(phase, n) for n in range(top + 1) for phase in phases]
        equations += [self._inflow(key) for key in self.levels if isinstance(key, Low) and key.level <= deepest]
        echelon = Echelon(equations, self._groups(equations))
        if echelon.contradictory:
            raise DegenerateError(cause="no law with finite moments solves the balance equations")
        self._known: dict[Hashable, Form] = {}
        for key, form in reversed(echelon.solved.items()):
            self._known[key] = self.reduced(form)
            for term in self._known[key].values():
                term.named("u#" if isinstance(key, Low) else "X#")

    def _groups(self, equations: list[Form]) -> Iterator[Sequence[Hashable]]:
        keys = list(dict.fromkeys(key for equation in equations for key in equation))
        taylor = [key for key in keys if isinstance(key, Taylor)]
        for order in range(max((key.order for key in taylor), default=0), 0, -1):
            yield [key for key in taylor if key.order == order]
        lows = sorted((key for key in keys if isinstance(key, Low)), reverse=True)
        yield from ([key] for key in lows if key not in self.rows)
        yield [key for key in taylor if not key.order]
        yield from ([key] for key in lows if key in self.rows)

    def _coefficient(self, target: Hashable, n: int) -> Form:
        """That of `(z - 1)^n`, in the sum over the sources of their flows into `target`."""
        terms: list[tuple[Term, Form]] = []
        for source, flows in self.rows.items():
            if target not in flows:
                continue
            if isinstance(source, Low):
                terms.append((flows[target][n], {source: self.algebra.one}))
                continue
            phase, order = (source.phase, source.order) if isinstance(source, Slope) else (source, 0)
            assert isinstance(phase, int)
            for k in range(n + 1):
                terms.append(
                    (flows[target][n - k] * perm(k + order, order), {Taylor(phase, k + order): self.algebra.one})
                )
        return combined(terms)

    def _inflow(self, target: Hashable) -> Form:
        return {source: flows[target][0] for source, flows in self.levels.items() if flows.get(target)}

    def form(self, key: Taylor | Tally) -> Form:
        """A tally's Taylor coefficient, or the tally of one state, in the unknowns."""
        if isinstance(key, Tally):
            return self._inflow(key)
        if not self.embedded.is_finite:
            return self._coefficient(key.of, key.order)
        assert isinstance(key.of, Tally)
        states = (Tally(key.of.phase, key.of.of_ends, level) for level in range((self.embedded.chain.top or 0) + 1))
        return combined((self.algebra.one * comb(state.level or 0, key.order), self._inflow(state)) for state in states)

    def reduced(self, form: Form) -> Form:
        """In the unknowns that stay free."""
        return combined((value, self._known.get(key, {key: self.algebra.one})) for key, value in form.items())

    def of(self, tallies: Form) -> Form:
        """A linear form in tallies, in the unknowns that stay free."""
        return self.reduced(combined((value, self.form(key)) for key, value in tallies.items()))  # type: ignore[arg-type]


class Stationary:
    """What the equations leave free is written in probabilities, which are gathered in `unknowns`."""

    def __init__(self, embedded: Embedded, unknowns: dict[Symbol, str]) -> None:
        self.embedded, self.algebra, self.chain = embedded, embedded.algebra, embedded.chain
        self.unknowns = unknowns
        self.tally_of: dict[Symbol, Tally] = {}
        self._solved = cache(lambda top, deepest: Solved(embedded, top, deepest))
        self._lowest = max((state.level or 0 for state in embedded.low), default=-1)

    def solved(self, keys: Iterable[Hashable] = (), spare: int = 0) -> Solved:
        """With enough equations for these Taylor coefficients and tallies."""
        keys = list(keys)
        order = max((key.order for key in keys if isinstance(key, Taylor)), default=0)
        levels = [key.level or 0 for key in keys if isinstance(key, Tally)]
        if self.embedded.is_finite:
            return self._solved(0, self.chain.top)
        deepest = max([self._lowest + self.embedded.fall * (self._lowest >= 0), *levels])
        return self._solved(order + 1 + spare, deepest)

    def value(self, tallies: Form) -> Term:
        """A linear form in tallies, if need be in unknown probabilities."""
        for spare in range(3):
            solved = self.solved(tallies, spare)
            if (found := self.in_probabilities(solved, solved.of(tallies))) is not None:
                return found
        raise NoClosedFormError(cause="the equations for the moments do not close")

    def in_probabilities(self, solved: Solved, form: Form) -> Term | None:
        """None if it holds an unknown that no probability of a phase, or of a low state, fixes."""
        if form.keys() - {ONE}:
            phases = range(len(self.chain.phases))
            whole = [Tally(p) for p in phases]
            single = [Tally(p, level=level) for level in range(self._lowest, -1, -1) for p in reversed(phases)]
            meanings = {
                key: solved.of({key if key in single else Taylor(key, 0): self.algebra.one}) for key in single + whole
            }
            free = list(dict.fromkeys(key for own in meanings.values() for key in own if key != ONE))
            definitions = [own | {key: -self.algebra.one} for key, own in meanings.items()]
            form = Echelon(definitions, [free, *([key] for key in single + whole[::-1])]).reduce(form)
        if not all(key == ONE or isinstance(key, Tally) for key in form):
            return None
        terms = (value * (self._symbol(key) if isinstance(key, Tally) else 1) for key, value in form.items())
        return self.embedded.setting.finite(sum(terms, self.algebra.zero))

    def _symbol(self, tally: Tally) -> Term:
        phase = "_".join(str(value).replace("-", "m") for value in self.chain.phases[tally.phase])
        symbol = fresh_symbol(self.chain.model, f"P{'' if tally.level is None else tally.level}_{phase}")
        state = self.chain.describe(tally.phase, tally.level)
        self.unknowns[symbol], self.tally_of[symbol] = f"P({state.replace(', ', ' and ').replace('=', '==')})", tally
        return self.algebra(symbol)

    def factorial_moment(self, n: int) -> Term:
        return self.value({Taylor(WHOLE, n): self.algebra.operand(factorial(n))})
