"""What a derivation returns. Formulas are SymPy expressions in plain symbols of the user's names.

A formula that is None has its reason in `reasons`, under the same name.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from orbitq.derive.algebra.kinds import Condition, Equation, Formula, Matrix, Symbol
from orbitq.language.chains.moves import Phase


class FixedPoint(NamedTuple):
    x: float
    stable: bool


@dataclass(frozen=True)
class SlowRetrial:
    """The limit sigma -> 0 of the scaled orbit `x = sigma * i`.

    `jump_matrices[k]` is M_k(x), with rows and columns in the order of `phases`: the operator
    form, which is there whenever the limit applies. `weights` are proportional to the phase law,
    in the abbreviations of `names`. The orbit is near Gaussian, with mean `fixed_point / sigma` and
    variance `variance / sigma`. `variance` may use `kappa` for the fixed point. `density` is
    that of x, up to a constant. `fixed_points` are all positive roots of the drift at the given values.
    Unless it `has_root` at some values, there is no kappa, and nothing that rests on one.
    """

    x: Symbol = None
    kappa: Symbol = None
    shrinking: tuple[str, ...] = ()
    phases: tuple[Phase, ...] = ()
    jump_matrices: dict[int, Matrix] | None = None
    names: dict[Symbol, Formula] = field(default_factory=dict)
    weights: dict[Phase, Formula] | None = None
    phase_law: dict[Phase, Formula] | None = None
    drift: Formula = None
    short_drift: Formula = None
    diffusion: Formula = None
    fixed_point: Formula = None
    variance: Formula = None
    density: Formula = None
    fixed_points: tuple[FixedPoint, ...] | None = None
    series: "SigmaSeries | None" = None
    reasons: dict[str, str] = field(default_factory=dict)
    has_root: bool = True

    @property
    def mean_series(self) -> list[Formula] | None:
        """Entry k is the coefficient of sigma^(k - 1) in the orbit's mean."""
        if self.series:
            return self.series.cumulants[1]
        mean = self.kappa if self.fixed_point is None and self.has_root else self.fixed_point
        return None if mean is None else [mean]

    @property
    def variance_series(self) -> list[Formula] | None:
        """Entry k is the coefficient of sigma^(k - 1) in the orbit's variance."""
        if self.series:
            return self.series.cumulants[2]
        return None if self.variance is None else [self.variance]


class GaussianValues(NamedTuple):
    fixed_point: float
    variance: float


class GammaValues(NamedTuple):
    critical: float
    shape: float
    rate: float
    load: float


@dataclass(frozen=True)
class HeavyLoad:
    """`(1 - rho) * i` tends to a gamma law of this `shape` and `rate` as `parameter` nears `critical`.

    rho is `parameter / critical` if `raises_load`, else its inverse. Where `critical` is None it is
    a root of `critical_equation`, and `shape` and `rate` may hold the parameter, at that root.
    `values` are the numbers at the given parameter values. `assumptions` hold what was decided at those values, such
    as which root is the critical one.
    """

    parameter: str | None = None
    raises_load: bool | None = None
    critical: Formula = None
    critical_equation: Equation = None
    shape: Formula = None
    rate: Formula = None
    values: GammaValues | None = None
    reasons: dict[str, str] = field(default_factory=dict)
    assumptions: tuple[Condition, ...] = ()
    shares: dict[str, Formula] | None = None
    """With several counters, each one's part of their sum. That has the same shape, and the rate `total_rate`."""
    total_rate: Formula = None
    total_values: GammaValues | None = None
    """As `values`, with the rate of the sum."""


class MatrixForm(NamedTuple):
    """The matrices Q, D, S, Q1 and D1 of the gamma limit, on the phases that last at a large orbit."""

    phases: tuple[Phase, ...]
    matrices: dict[str, Matrix]


class SecondOrder(NamedTuple):
    """`E exp(I u i)` in the symbols `u` and `rho`. Its error is of order `(1 - rho)^order`.

    `short` is the same in one more symbol, `v`, which stands for `I u / ((1 - rho) rate)`.
    """

    u: Symbol
    rho: Symbol
    characteristic_function: Formula
    order: Formula
    v: Symbol
    short: Formula


class HeavyTerms(NamedTuple):
    """`E exp(I u i)` is `(1 - v)^-shape` times the sum of `(1 - rho)^k terms[k]`, for `v = I u / ((1 - rho) rate)`.

    The error is of order `(1 - rho)^order`, so only the terms below that order count. `values` are
    the terms at the given parameters, and `terms` is None where its formulas are too large.
    """

    v: Symbol
    terms: list[Formula] | None
    values: list[Formula] | None
    order: Formula


class Tail(NamedTuple):
    """`P(i) ~ C i^(shape - 1) z^-i`, where z is `base`, the least root of `equation` above 1.

    `shape` may use z. `values` are the two at the given parameters. The formulas hold only where none of the
    `rare_phases` has a longer tail of its own. C is `constant`, which may use z too, and `constant_value` its number.
    """

    z: Symbol
    equation: Equation
    base: Formula
    shape: Formula
    values: tuple[float, float] | None
    reasons: dict[str, str]
    rare_phases: tuple[str, ...] = ()
    constant: Formula = None
    constant_value: float | None = None


class Formulas(NamedTuple):
    """Formulas by name, such as those of a model's measures."""

    formulas: dict[str, Formula]
    reasons: dict[str, str]


class StateProbability(NamedTuple):
    """The stationary probability of a phase with i in the orbit, for i from `first` to `last`; None is no end."""

    phase: Phase
    first: int
    last: int | None
    probability: Formula


class Correction(NamedTuple):
    """With e = 1 - rho and v = j u / (e * rate), the orbit's characteristic function is, to second order,

    (1 - v)^-shape * (1 - e * (log * ln(1 - v) + pole * v / (1 - v) + shift * v)).
    """

    log: Formula
    pole: Formula
    shift: Formula


@dataclass(frozen=True)
class Moments:
    """Exact moments. `factorial[n]` is `E[i (i - 1) ... (i - n + 1)]`.

    Where the balance equations do not close, the formulas hold `unknowns`: symbols, each with the
    probability that it stands for.

    The rest are for a single server with general service. M counts the attempts since the last
    departure, `joint_factorial[m, n]` is the factorial moment of order m in M and n in the orbit,
    and `autocovariance_integral` is that of M over positive lags. `short` has the same formulas in
    the symbols `phi`, which stand for `factorial`.
    """

    orbit_mean: Formula = None
    orbit_variance: Formula = None
    factorial: list[Formula] | None = None
    attempts_mean: Formula = None
    attempts_variance: Formula = None
    covariance: Formula = None
    autocovariance_integral: Formula = None
    joint_factorial: dict[tuple[int, int], Formula] | None = None
    unknowns: dict[Symbol, str] = field(default_factory=dict)
    phi: tuple[Symbol, ...] = ()
    short: dict[tuple[int, int], Formula] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Attempts:
    """The joint law of the attempts M and the orbit i in M/G/1. `B` is the service time's distribution function.

    `equation` is the supplementary-variable equation, and `generating_function` is `E[y^M z^i]`, in
    the orbit's own generating function `G`. `heavy_load` is the limit of
    `E exp(-(1 - rho) (r M + s i))`, and `slow_retrial` that of `E[y^M]` as sigma -> 0.
    """

    equation: Equation
    generating_function: Formula
    heavy_load: Formula
    slow_retrial: Formula


Equations = dict[Phase, Equation]


class Laurent(NamedTuple):
    """`sigma^power * (terms[0] + terms[1] * sigma + ...)`."""

    power: int
    terms: list[Formula]


@dataclass(frozen=True)
class SigmaSeries:
    """`cumulants[r][k]` is the coefficient of `sigma^(k - 1)` in the orbit's r-th cumulant.

    Other small rates keep their ratio to sigma. A formula may use `kappa`, and is None where it is
    too large. The `values` are at the given parameters.
    """

    cumulants: dict[int, list[Formula]]
    measures: dict[str, Laurent | None]
    cumulant_values: dict[int, list[Formula]] = field(default_factory=dict)
    measure_values: dict[str, Laurent] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)

    @classmethod
    def missing(cls, measures: Iterable[str], order: int, why: str) -> "SigmaSeries":
        reasons = dict.fromkeys(["cumulants", "values", *(f"measures.{name}" for name in measures)], why)
        return cls({r: [None] * (order + 1) for r in (1, 2)}, dict.fromkeys(measures), reasons=reasons)
