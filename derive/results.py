"""What a derivation returns. Formulas are SymPy expressions in plain symbols of the user's names.

A formula that is None has its reason in `reasons`, under the same name.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from orbitq.derive.model.moves import Phase

TOO_LARGE = "the closed form is too large to be of use; fix some parameters with --set to shorten it"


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
    """

    x: Any = None
    kappa: Any = None
    shrinking: tuple[str, ...] = ()
    phases: tuple[Phase, ...] = ()
    jump_matrices: dict[int, Any] | None = None
    names: dict[Any, Any] = field(default_factory=dict)
    weights: dict[Phase, Any] | None = None
    phase_law: dict[Phase, Any] | None = None
    drift: Any = None
    diffusion: Any = None
    fixed_point: Any = None
    variance: Any = None
    density: Any = None
    fixed_points: tuple[FixedPoint, ...] | None = None
    reasons: dict[str, str] = field(default_factory=dict)

    @property
    def mean_series(self) -> list[Any] | None:
        """Entry k is the coefficient of sigma^(k - 1) in the orbit's mean."""
        return None if self.kappa is None else [self.kappa if self.fixed_point is None else self.fixed_point]

    @property
    def variance_series(self) -> list[Any] | None:
        """Entry k is the coefficient of sigma^(k - 1) in the orbit's variance."""
        return None if self.variance is None else [self.variance]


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
    `values` are the numbers at the given parameter values.
    """

    parameter: str | None = None
    raises_load: bool | None = None
    critical: Any = None
    critical_equation: Any = None
    shape: Any = None
    rate: Any = None
    values: GammaValues | None = None
    reasons: dict[str, str] = field(default_factory=dict)
