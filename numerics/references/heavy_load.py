"""The heavy-load limit and its further terms, from the chain at a huge level."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from typing import NamedTuple

import mpmath

from orbitq.language.chains.chain import Chain
from orbitq.language.errors import DegenerateError, NotApplicableError
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.numerics.references.collocation import Nodes, profile
from orbitq.numerics.references.slow_retrial import Local, recurrent
from orbitq.numerics.references.value import FAR, Approach, coefficients, polished_root, root_between
from orbitq.numerics.solvers.frozen import Frozen, tail_slope

_GAP_DECADES = 24
TERM_DIGITS = _GAP_DECADES - 8


class Gamma(NamedTuple):
    critical: Real
    shape: Real
    rate: Real


class _Tail(NamedTuple):
    """`P(i)` is in proportion to `i^(power - 1) exp(-decay i) (1 + terms[1] / i + terms[2] / i^2 + ...)`."""

    decay: Real
    power: Real
    terms: list[Real]


class HeavyReference:
    """The critical value is sought outward from `start`: by default, from the parameter's own value."""

    error = 1e-30
    """Relative."""

    def __init__(self, chain: Chain, approach: Approach, start: float | None = None) -> None:
        self.chain, self.approach = chain, approach
        self.given = chain.parameters.values[approach.name]
        self.start = start or float(precise(self.given))
        self.gamma, self._tail = cache(self._gamma), cache(self._tail_at)

    def _far(self, t: Real, level: Real) -> dict[str, Real]:
        return {**self.approach.at(mpmath.mpf(t)), self.chain.model.orbit: level}

    def _local(self, values: dict[str, Real]) -> Local:
        return *recurrent(self.chain, values), values

    def frozen(self, t: Real, decades: int = 2 * FAR) -> Frozen:
        """The phase process at the level `10^decades`. It needs twice as many digits."""
        return Frozen(*self._local(self._far(t, mpmath.mpf(10) ** decades)))

    def far_drift(self, t: Real) -> Real:
        with mpmath.workdps(5 * FAR):
            return self.frozen(t).drift

    def _is_sound(self, t: float) -> bool:
        """Whether no rate has changed its sign."""
        here, there = (self._far(value, mpmath.mpf(10) ** FAR) for value in (self.start, t))
        return all(precise(rate, here) * precise(rate, there) >= 0 for rate in {m.rate for m in self.chain.far_moves})

    def _brackets(self) -> Iterator[list[tuple[float, float]]]:
        """Step by step outward, the intervals over which the drift changes sign. Steps shorten at a rate's zero."""
        rising, walks = self.frozen(self.start).drift > 0, dict.fromkeys((2.0, 0.5), self.start)
        for _ in range(40):
            found, before, walks = [], walks, {}
            for factor, t in before.items():
                with suppress(DegenerateError):
                    if not self._is_sound(t * factor):
                        walks[factor**0.5] = t
                    elif (self.frozen(t * factor).drift > 0) == rising:
                        walks[factor] = t * factor
                    else:
                        found.append((t, t * factor))
            yield found

    @cached_property
    def critical(self) -> Real:
        """The nearest value at which a large orbit has no drift."""
        with mpmath.workdps(5 * FAR):
            brackets = next(filter(None, self._brackets()), []) if self.start > 0 else []
            roots = [root_between(lambda t: self.frozen(t).drift, *bracket, FAR) for bracket in brackets]
            if not roots:
                raise NotApplicableError(self.chain.model.source, f"no value of {self.approach.name} is critical", "")
            return min(roots, key=lambda root: abs(mpmath.log(root / self.start)))

    @cached_property
    def raises_load(self) -> bool:
        with mpmath.workdps(5 * FAR):
            return bool(self.frozen(self.critical * (1 + mpmath.mpf(10) ** -20)).drift > 0)

    def at_load(self, load: Real, critical: Real | None = None) -> Real:
        """The parameter's value at which rho is `load`."""
        return (critical or self.critical) * (load if self.raises_load else 1 / load)

    @property
    def load(self) -> Real:
        ratio = precise(self.given) / self.critical
        return ratio if self.raises_load else 1 / ratio

    @property
    def shape(self) -> Real:
        return self.gamma().shape

    @property
    def rate(self) -> Real:
        return self.gamma().rate

    def _gamma(self, decades: int = FAR) -> Gamma:
        """The tail is `P(i) ~ i^(shape - 1) exp(-rate (1 - rho) i)`, so both are read from `d log P / di`."""
        with mpmath.workdps(7 * decades):
            level, orbit = mpmath.mpf(10) ** decades, self.chain.model.orbit
            critical = polished_root(lambda t: self.frozen(t, 2 * decades).drift, self.critical, 2 * decades)
            far = [self._far(t, level) for t in (critical, critical * (1 + 1 / level))]
            at_critical, beside = (tail_slope(*self._local(values), orbit) for values in far)
            gamma = Gamma(critical, 1 + level * at_critical, level * abs(beside - at_critical))
        if not (abs(gamma.shape) < 1e25 and 1e-25 < gamma.rate < 1e25):
            raise NotApplicableError(self.chain.model.source, "there is no gamma limit at these values", "")
        return gamma

    def _tail_at(self, order: int, gap: Real, critical: Real) -> _Tail:
        """Fit `log P(i + 1) - log P(i)` at several levels of order 1 / gap."""
        rows, steps, powers = [], [], range(1, order + 1)
        for k in range(1, order + 3):
            values = self._far(self.at_load(1 - gap, critical), i := k / gap)
            moves, phases = recurrent(self.chain, values)
            masses = profile(Nodes(phases, self.chain.model.orbit, values, i, mpmath.mpf(1), order + 5), moves)
            steps.append(mpmath.log(masses[1] / masses[0]) / gap)
            rows.append([-1, mpmath.log1p(1 / i) / gap, *(((i + 1) ** -n - i**-n) / gap ** (n + 1) for n in powers)])
        decay, excess, *logs = mpmath.lu_solve(rows, steps)
        terms = [mpmath.mpf(1)]
        for n in powers:  # the exponential of the series `logs`
            terms.append(mpmath.fsum(k * logs[k - 1] / gap**k * terms[n - k] for k in range(1, n + 1)) / n)
        return _Tail(decay * gap, excess + 1, terms)

    def terms(self, order: int, v: Real) -> list[Real]:
        """The h_k of `E exp(j u i) = (1 - v)^-shape * sum of (1 - rho)^k h_k`, where `v = j u / ((1 - rho) rate)`.

        The transform of `i^(g - n - 1) exp(-b i)` is `Gamma(g - n) (b - j u)^(n - g)`. At a whole shape it has a
        pole, where the mass near an empty orbit takes over, and the sum stops.
        """
        decades = _GAP_DECADES + 4 * int(mpmath.log10(1 + abs(self.gamma().shape)))
        critical, shape, rate = self.gamma(max(FAR, decades * (order + 1) + 20))
        count = next((n for n in range(1, order + 1) if abs(shape - n) < 1e-30), order + 1)

        def excess(gap: Real) -> Real:
            decay, power, terms = self._tail(order, gap, critical)

            def transform(s: Real) -> Real:
                return mpmath.fsum(terms[n] / mpmath.ff(power - 1, n) * s ** (n - power) for n in range(count))

            return (transform(decay - v * gap * rate) / transform(decay) * (1 - v) ** shape - 1) / gap

        with mpmath.workdps(decades * (order + 8)):
            step = mpmath.mpf(10) ** -decades
            return [
                mpmath.mpf(1),
                *(coefficients(step, [excess(step * (k + 1)) for k in range(order)]) if order else ()),
            ]
