"""The distance of each approximation from the exact law, over a grid of parameters."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product
from math import prod
from typing import Any

from orbitq.approximations import ORBIT_LAWS, PHASE_LAWS, Approximations, law_of
from orbitq.derive.model.definition import Model
from orbitq.derive.model.errors import (
    LimitError,
    ModelError,
    NotApplicableError,
    OrbitqError,
    UnstableError,
    suggest,
)
from orbitq.derive.model.evaluate import rational
from orbitq.derive.model.parameters import Parameters, resolve
from orbitq.derive.model.parser import Scope
from orbitq.derive.model.values import parse_value
from orbitq.exact import solve_model
from orbitq.numerics.discrete import DiscreteLaw, kolmogorov

ACCEPTABLE = 0.05
MAX_POINTS = 100_000
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Row:
    """One point of the grid. `skipped` says why an approximation has no distance, and `error` why none has."""

    parameters: dict[str, float]
    kolmogorov: dict[str, float] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    error: str | None = None

    @property
    def within(self) -> list[str]:
        """The approximations whose distance is at most 0.05."""
        return [name for name, distance in self.kolmogorov.items() if distance <= ACCEPTABLE]


@dataclass(frozen=True)
class Comparison:
    varied: tuple[str, ...]
    rows: list[Row]
    warnings: tuple[str, ...]


def compare_model(
    model: Model,
    settings: Mapping[str, Any],
    grid: Mapping[str, Iterable[Any]],
    only: Sequence[str] | None,
    of: str | None,
    progress: Progress | None,
) -> Comparison:
    known = PHASE_LAWS if of else ORBIT_LAWS
    for name in only or ():
        if name not in known:
            raise ModelError("--only", f"unknown approximation {name!r}", suggest(name, known))
    axes = {name: list(values) for name, values in grid.items()}
    total = prod(map(len, axes.values()))
    if not 0 < total <= MAX_POINTS:
        raise LimitError("--grid", f"the grid has {total:,} points", f"Use 1 to {MAX_POINTS:,}.")
    for name in axes:
        if name not in model.defaults and name != "rho":
            raise ModelError("--grid", f"unknown parameter {name!r}", suggest(name, model.defaults))
    rows, errors, warnings = [], [], dict[str, None]()
    for done, values in enumerate(product(*axes.values())):
        if progress:
            progress(done, total)
        parameters, shown = at_load(model, {**settings, **dict(zip(axes, values, strict=True))})
        try:
            rows.append(_row(model, parameters, shown, only or known, of, warnings))
        except (UnstableError, LimitError, NotApplicableError) as error:
            errors.append(error)
            rows.append(Row(shown, error=error.reason))
    if len(errors) == total:
        raise errors[0]
    return Comparison(tuple(axes), rows, tuple(warnings))


def at_load(model: Model, settings: dict[str, Any]) -> tuple[Parameters, dict[str, float]]:
    """In a model with no parameter `rho`, setting it moves the heavy-load parameter to that load."""
    shown = {}
    if "rho" in settings and "rho" not in model.defaults:
        rho = rational(parse_value(settings.pop("rho"), "rho", Scope(())))
        if not rho or rho < 0:
            raise ModelError("rho", "the load must be positive", "Give one between 0 and 1.")
        limit = Approximations(model, resolve(model, settings))
        critical = Fraction(f"{limit.critical:.15g}")
        settings[model.limits["heavy_load"]] = critical * rho if limit.evaluator.plan.raises_load else critical / rho
        shown["rho"] = float(rho)
    parameters = resolve(model, settings)
    return parameters, shown | {name: float(parameters.number(name)) for name in parameters.values}


def _row(
    model: Model,
    parameters: Parameters,
    shown: dict[str, float],
    names: Sequence[str],
    of: str | None,
    warnings: dict[str, None],
) -> Row:
    solution = solve_model(model, parameters)
    warnings |= dict.fromkeys(solution.warnings)
    if not len(solution.joint):
        raise NotApplicableError(model.source, "the exact law is not known from moments alone", "Name a service law.")
    exact = law_of(model, parameters, of, solution.phases) if of else DiscreteLaw(solution.orbit.pmf)
    approximations, row = Approximations(model, parameters), Row(shown)
    failure: OrbitqError | None = None
    for name in names:
        try:
            law = approximations.phase_law(name, of) if of else approximations.orbit_law(name)
            row.kolmogorov[name] = kolmogorov(exact, law)
        except (NotApplicableError, LimitError) as error:
            row.skipped[name], failure = error.reason, error
    if failure and not row.kolmogorov:
        raise failure
    return row
