"""What the derivations for several counters, and for large systems, return."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import sympy

from orbitq.derive.algebra.kinds import Condition, Formula, Symbol

Vector: TypeAlias = tuple[Formula, ...]
Square: TypeAlias = tuple[Vector, ...]


class Piece(NamedTuple):
    """The drift and the diffusion where `condition` holds. If it names a `kink`, the motion slides along that."""

    condition: Condition
    drift: Vector
    diffusion: Square | None
    kink: str | None


class Equilibrium(NamedTuple):
    """A fixed point at the given values. `kink` says which kink it sits on, if any."""

    x: tuple[float, ...]
    stable: bool | None
    covariance: tuple[tuple[float, ...], ...] | None
    kink: str | None


@dataclass(frozen=True)
class FluidLimit:
    """Each of `counters` is the size times its entry of `variables`. The size is 1/sigma, or N.

    The counters are near Gaussian, with mean `size * fixed_point` and covariance `size * covariance`. Those two
    formulas hold under `condition`, which is true at the given values. Where the fixed point has no rational formula,
    `covariance` may use the symbols `kappas` for it. `drift` and `diffusion` hold for every x, and are the `pieces` put
    together. A formula that is None has its reason in `reasons`, under the same name.
    """

    counters: tuple[str, ...]
    variables: tuple[Symbol, ...]
    kappas: tuple[Symbol, ...]
    size: Formula
    held: Vector = ()
    """The ratios of parameters that are held fixed as the size grows."""
    speed: int = 0
    """The rates are of the order `size^speed`."""
    drift: Vector | None = None
    diffusion: Square | None = None
    fixed_point: Vector | None = None
    covariance: Square | None = None
    condition: Condition = None
    domain: Condition = sympy.true
    """The x that the queue can reach, and at which the fast process is stable."""
    flows: Vector = ()
    """The drift with its means left open, for where they have no formula."""
    pieces: tuple[Piece, ...] = ()
    fixed_points: tuple[Equilibrium, ...] | None = None
    cautions: tuple[str, ...] = ()
    reasons: dict[str, str] = field(default_factory=dict)
