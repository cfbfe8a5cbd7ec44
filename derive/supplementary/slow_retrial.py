"""Slow retrials: the cycle with `x = sigma * i` held. A rate that reads the orbit brings x into the transforms."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, partial
from math import isfinite

import mpmath
import sympy

from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.roots import positive_roots
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.markov.slow_retrial.limit import NO_ROOT
from orbitq.derive.markov.slow_retrial.scaling import Scaling, limit_of
from orbitq.derive.results import FixedPoint, GaussianValues, SlowRetrial
from orbitq.derive.stages import or_reason
from orbitq.derive.supplementary.cycle import Cycle
from orbitq.derive.supplementary.setting import Setting
from orbitq.derive.supplementary.signs import Signed
from orbitq.derive.supplementary.values import Values
from orbitq.derive.terms.expansion import derivative
from orbitq.derive.terms.rational import is_irrational
from orbitq.derive.terms.term import Term
from orbitq.derive.terms.writer import Writer
from orbitq.language.chains.chain import Move
from orbitq.language.errors import MomentError, NoClosedFormError
from orbitq.language.expressions.tree import names

_LONGEST_DENSITY = 400


class SlowLimit:
    def __init__(self, setting: Setting, scaling: Scaling, writer: Writer) -> None:
        self.setting, self.scaling, self.writer, self.algebra = setting, scaling, writer, setting.algebra
        self.x, self.kappa = self.algebra(scaling.x), setting.variable("kappa")
        if small := names(*(node for law in setting.model.laws for node in law.nodes())) & set(scaling.small):
            raise setting.symbolic.declined(f"{min(small)} shrinks in this limit, and is in the law of a clock too")
        self.cycle = Cycle(setting, self._rate)

    def _rate(self, move: Move) -> Term:
        symbolic, scaling = self.setting.symbolic, self.scaling
        scaled = symbolic.roles.rate(move.rate).xreplace({symbolic.orbit: scaling.x / Symbol(scaling.sigma)})
        if (limit := limit_of(scaled, set(map(Symbol, scaling.small)))) is None:
            raise symbolic.declined(f"the rate of {move.transition} has no limit as {scaling.sigma} -> 0")
        return self.algebra(symbolic.roles.bind(limit))

    @cached_property
    def root(self) -> Term:
        """The root of the drift at which it falls."""
        try:
            found = Signed(self.cycle.change, self.writer).root(self.x, rising=False)
        except NoClosedFormError as error:
            raise NoClosedFormError(cause=f"kappa solves a(kappa) = 0, and {error.cause}") from None
        if found is None:
            raise NoClosedFormError(cause=NO_ROOT)
        return found

    @cached_property
    def has_root(self) -> bool:
        try:
            return bool(self.root)
        except NoClosedFormError as error:
            return error.cause != NO_ROOT

    def at_the_root(self, term: Term) -> Term:
        """In kappa, where that has no short closed form."""
        if not self.has_root:
            raise NoClosedFormError(cause=NO_ROOT)
        with suppress(NoClosedFormError):
            if term is self.x or not term.holds(self.x) or not is_irrational(self.root):
                return self.algebra.replaced(term, self.x, self.root)
        return self.algebra.replaced(term, self.x, self.kappa)

    @cached_property
    def _variance(self) -> Term:
        """`b / (-2 a')` at a root x, where `E C` cancels."""
        if not (slope := derivative(self.cycle.change, self.x, self.setting)):
            raise NoClosedFormError(cause="the drift is constant")
        return self.cycle.square / (-2 * slope)

    def variance(self) -> Term:
        return self.at_the_root(self._variance)

    def values(self, points: Iterable[FixedPoint] | None) -> GaussianValues:
        if len(stable := [point.x for point in points or () if point.stable]) != 1:
            raise self.setting.symbolic.declined("the drift has no single stable root at these values")
        if not isfinite(variance := float(self.setting.values.along(self._variance, self.x)(stable[0]))):
            raise MomentError(cause="it needs a moment of a clock's law that is infinite")
        return GaussianValues(stable[0], variance)

    def fixed_points(self, values: Values) -> tuple[FixedPoint, ...]:
        change = values.along(self.cycle.change, self.x)
        rates = self.setting.symbolic.in_rates & values.parameters.values.keys()
        means = (values(timer.moment(1)) for timer in self.setting.timers.values())
        sizes = [abs(float(values.parameters.number(name))) for name in rates]
        sizes = [size for size in (*sizes, *(float(1 / mean) for mean in means)) if size > 0] or [1.0]
        low, high = max(min(sizes) / 1e3, max(sizes) / 1e13), max(sizes) * 1e3
        if mpmath.isnan(change(low)):
            raise MomentError(cause="the drift has no value here")
        roots = positive_roots(lambda x: float(change(x)) if low / 1e51 < x < high * 1e10 else float("nan"), low, high)
        return tuple(FixedPoint(x, not rising) for x, rising in roots)

    def formulas(self, write: Callable[[Term], Formula]) -> SlowRetrial:
        reasons = {"operator_form": "the model has clocks, so its phase alone is no Markov process"}
        cycle, phases = self.cycle, self.setting.timed.chain.phases
        attempt = partial(or_reason, reasons)

        def by_phase(scale: Term) -> dict[tuple[int, ...], Formula]:
            return {phase: write(cycle.times.get(p, self.algebra.zero) / scale) for p, phase in enumerate(phases)}

        law = attempt("phase_law", lambda: by_phase(cycle.length))
        drift = attempt("drift", lambda: write(cycle.drift))
        diffusion = attempt("diffusion", lambda: write(cycle.diffusion))
        return SlowRetrial(
            x=self.x.atom,
            kappa=self.kappa.atom,
            shrinking=self.scaling.small,
            phases=phases,
            weights=law and by_phase(self.algebra.one),
            phase_law=law,
            drift=drift,
            diffusion=diffusion,
            fixed_point=attempt("fixed_point", lambda: write(self.root)),
            variance=attempt("variance", lambda: write(self.variance())),
            density=attempt("density", lambda: self._density(drift, diffusion)),
            fixed_points=attempt("fixed_points", lambda: self.fixed_points(self.setting.values)),
            reasons=reasons,
            has_root=self.has_root,
        )

    def _density(self, drift: Formula, diffusion: Formula) -> Formula:
        """`exp(2 / sigma * integral of a / b from 0 to x) / b(x)`, in the names a and b if they are long."""
        self.setting.finite(self.cycle.diffusion)
        x, z = self.x.atom, fresh_symbol(self.setting.model, "z")
        if drift is None or diffusion is None or sympy.count_ops(diffusion) > _LONGEST_DENSITY:
            if {"a", "b"} & {clock.symbol for clock in self.setting.model.clocks.values()}:
                raise NoClosedFormError(cause="it is too long to write out, and a or b names a transform")
            drift, diffusion = sympy.Function("a")(x), sympy.Function("b")(x)
        sigma = self.setting.roles.bind(Symbol(self.scaling.sigma))
        return sympy.exp(2 / sigma * sympy.Integral((drift / diffusion).xreplace({x: z}), (z, 0, x))) / diffusion
