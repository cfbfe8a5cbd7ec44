"""The phase process at a large orbit, expanded in 1/i. Stability and heavy load both come from it.

Retrials are then fast, and would give the drift large terms that cancel. So the level is counted
as `i + offset(phase)`, with offsets that the fast moves leave unchanged: for M/M/N it is the number
in the system. In that count the drift is `a_0 + a_1 / i + ...` and the diffusion is `b_0 + ...`
with no further correction, even where retrials move the orbit both ways, as with collisions.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import sympy

from orbitq.derive.algebra.elimination import Arc, PhaseProcess
from orbitq.derive.algebra.field import WORK, Field, Ratio
from orbitq.derive.algebra.kinds import Condition, Formula, Point, Symbol, Symbols
from orbitq.derive.algebra.printing import show
from orbitq.derive.algebra.series import Exponent, Order, PrecisionError, Series
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.slow_retrial.scaling import closed_moves
from orbitq.language.errors import OverBudgetError

_MOST_TERMS = 4
_STABILITY_BUDGETS = 8
"""The stability condition is often short though its elimination is long, and is worth the wait."""


@dataclass(frozen=True)
class LargeOrbit:
    """`arcs` are the moves in the shifted count, whose symbol is `level`.

    The probability of a phase is of order `i^-rarity[phase]`, greatest at `likeliest`, and the flow of the
    moves that change the count is of order `i^-traffic`. `smooth` says that the rates are rational in the level.
    """

    level: Symbol
    arcs: tuple[Arc, ...]
    offsets: dict[int, int]
    rarity: dict[int, Exponent]
    traffic: Exponent
    smooth: bool
    assumptions: tuple[Condition, ...]
    likeliest: int


def large_orbit(symbolic: SymbolicChain, keep: str | None) -> LargeOrbit:
    """The user's settings are put in, except that of `keep`."""
    symbolic.require_unbounded()
    i, assumptions = symbolic.orbit, list[Condition]()
    rates = {
        node: eventually(symbolic, symbolic.roles.bind(symbolic.roles.rate(node), keep), assumptions)
        for node in dict.fromkeys(move.rate for move in symbolic.chain.far_moves)
    }
    smooth = not Field(rates.values()).hides(i)
    leading = {node: _leading(symbolic, rate) for node, rate in rates.items() if rate != 0}
    moves = closed_moves(symbolic, [move for move in symbolic.chain.far_moves if move.rate in leading])
    lasting = [move for move in symbolic.chain.far_moves if move.rate in leading and leading[move.rate][1] <= 0]
    if len(symbolic.chain.far_classes(lasting)) > 1:
        raise symbolic.declined("the phases mix ever more slowly as the orbit grows")
    orders = [Arc(m.source, m.target, m.jump, Order(leading[m.rate][1])) for m in moves]
    process = PhaseProcess(orders)
    rarity = {phase: (weight / process.normaliser).power for phase, weight in process.weights.items()}
    likeliest = min(rarity, key=rarity.__getitem__)
    offset = _offsets(orders, rarity, likeliest)
    arcs, flows = [], []
    for move in moves:
        jump = move.jump + offset[move.target] - offset[move.source]
        factor, power = leading[move.rate]
        rate = rates[move.rate].xreplace({i: i - offset[move.source]}) if smooth else factor / i**power
        arcs.append(Arc(move.source, move.target, jump, rate))
        if jump:
            flows.append(rarity[move.source] + power)
    if not flows:
        raise symbolic.declined("at a large orbit no cycle of moves changes it")
    return LargeOrbit(i, tuple(arcs), offset, rarity, min(flows), smooth, tuple(dict.fromkeys(assumptions)), likeliest)


def _offsets(arcs: Sequence[Arc], rarity: dict[int, Exponent], origin: int) -> dict[int, int]:
    """Offsets that cancel the jumps of a forest of fast moves, those of the greatest flow first."""
    offset = dict.fromkeys(rarity, 0)
    tree = {phase: [phase] for phase in rarity}
    fast = [arc for arc in arcs if arc.rate.power < 0]
    for source, target, jump, _ in sorted(fast, key=lambda arc: rarity[arc.source] + arc.rate.power):
        if tree[source] is not tree[target]:
            gap = offset[source] - jump - offset[target]
            moved, stays = tree[target], tree[source]
            if len(stays) < len(moved):
                moved, stays, gap = stays, moved, -gap
            for phase in moved:
                offset[phase] += gap
                tree[phase] = stays
            stays += moved
    return {phase: value - offset[origin] for phase, value in offset.items()}


def eventually(symbolic: SymbolicChain, rate: Formula, assumptions: list[Condition]) -> Formula:
    """The rate with each min and max decided, and each decaying exponential dropped."""
    i, domain = symbolic.orbit, symbolic.domain
    if not rate.has(i) or not rate.args:
        return rate
    args = [eventually(symbolic, arg, assumptions) for arg in rate.args]

    def is_negative(expression: Formula) -> bool:
        """Whether it is so at a large orbit, at the given values; the condition for that is noted."""
        factor, power = _leading(symbolic, expression) if expression != 0 else (expression, 0)
        negative = bool(domain.value(factor) < 0)
        margin = -factor if negative else factor
        if margin.free_symbols and not domain.is_positive(margin):
            may_tie = rate.func in (sympy.Min, sympy.Max) and sympy.expand(expression * i**power - factor) == 0
            if not may_tie and not domain.value(margin) > 0:
                cause = f"at these values {show(margin)} is 0, on the border between two ways in which a rate behaves"
                raise symbolic.declined(cause, "Fix them with --set, or move the defaults to one side.")
            assumptions.append(margin >= 0 if may_tie else margin > 0)
        return negative

    if rate.func in (sympy.Min, sympy.Max):
        best = args[0]
        for arg in args[1:]:
            if is_negative(sympy.together(arg - best)) == (rate.func is sympy.Min):
                best = arg
        return best
    if (rate.func is sympy.exp or rate.is_Pow) and args[-1].has(i):
        exponent = args[1] * sympy.log(args[0]) if rate.is_Pow else args[0]
        if _leading(symbolic, exponent)[1] < 0 and is_negative(exponent):
            return sympy.S.Zero
    return rate.func(*args)


def _leading(symbolic: SymbolicChain, rate: Formula) -> tuple[Formula, Exponent]:
    """c and p of `rate ~ c * i^-p`."""
    i, field = symbolic.orbit, Field([rate])
    if not rate.has(i):
        return rate, 0
    if not field.hides(i) and field(rate):
        series = Series.of(field(rate), i, 1)
        return series.terms[0].formula(), series.power
    small = sympy.Dummy(positive=True)
    signs = {s: sympy.Dummy(positive=True) for s in rate.free_symbols - symbolic.domain.signed - {i}}
    try:
        factor, power = rate.xreplace({**signs, i: 1 / small}).leadterm(small)
    except (ValueError, NotImplementedError, sympy.PoleError):
        factor = power = small
    if factor.has(small) or factor == 0 or not power.is_Rational:
        cause = f"{show(rate)} does not behave like a power of {i} at a large orbit"
        raise symbolic.declined(cause, "`orbitq solve` decides stability at given values.")
    return factor.xreplace({dummy: s for s, dummy in signs.items()}), Fraction(power.p, power.q)


class Expansion:
    """The coefficients of the drift and diffusion at a large orbit, as rational functions."""

    def __init__(self, large: LargeOrbit, values: Point | None = None, budget: int = WORK, extra: Symbols = ()) -> None:
        """`values` replace symbols first, for numbers where the formula is too large."""
        self.large = large
        self.parts = {rate: self._split(rate.xreplace(values or {})) for rate in {arc.rate for arc in large.arcs}}
        self.field = Field([part for part, _ in self.parts.values()] + [large.level, *extra], budget)
        self._drifts: dict[int, Ratio | None] = {}
        self.process = cache(self._process)

    def _split(self, rate: Formula) -> tuple[Formula, Exponent]:
        if self.large.smooth:
            return rate, 0
        factor, power = rate.as_coeff_exponent(self.large.level)
        return factor, -Fraction(power.p, power.q)

    def _process(self, length: int) -> PhaseProcess:
        series = {}
        for rate, (part, power) in self.parts.items():
            series[rate] = Series.of(self.field(part), self.large.level, length)
            series[rate].power += power
        return PhaseProcess([arc._replace(rate=series[arc.rate]) for arc in self.large.arcs], self.large.rarity)

    def _coefficient(self, of: Callable[[PhaseProcess], Series], power: Exponent, length: int, budgets: int) -> Ratio:
        """Carry more terms until cancellation leaves this one."""
        for terms in range(length, (_MOST_TERMS if self.large.smooth else 1) + 1):
            self.field.renew(budgets)
            with suppress(PrecisionError):
                return of(self.process(terms)).coefficient(power) or self.field.zero
        raise OverBudgetError

    def drift(self, term: int) -> Ratio:
        """`a_0`, `a_1`: the drift's coefficients from the order of the traffic on."""
        if term not in self._drifts:
            self._drifts[term] = None
            budgets = 1 if term else _STABILITY_BUDGETS
            self._drifts[term] = self._coefficient(lambda p: p.drift, self.large.traffic + term, term + 1, budgets)
        if (found := self._drifts[term]) is None:
            raise OverBudgetError
        self.field.renew()
        return found

    def diffusion(self) -> Ratio:
        """`b_0`."""
        return self._coefficient(lambda process: process.diffusion, power=0, length=1, budgets=1)
