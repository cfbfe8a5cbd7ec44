"""The points of a grid, as `compare` and `solve` read them."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from itertools import product
from math import inf, nan, prod

from orbitq.language.errors import LimitError, ModelError, suggest
from orbitq.language.expressions.evaluate import precise, rational
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.tree import names
from orbitq.language.expressions.values import is_infinite, parse_value
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, resolve, size_limits
from orbitq.studies.axes import read_range

MAX_POINTS = 100_000
Point = dict[str, Toml]
Critical = tuple[Fraction, bool]
"""The heavy-load parameter's value at load 1, and whether the load grows with it."""


def grid_points(model: Model, grid: Mapping[str, Iterable[Toml]]) -> list[Point]:
    """Every combination of the values, with the last name changing fastest."""
    axes = {name: _values(name, values) for name, values in grid.items()}
    _check_count(prod(map(len, axes.values())))
    for name, values in axes.items():
        if name not in model.defaults and name != "rho":
            raise ModelError("--grid", f"unknown parameter {name!r}", suggest(name, model.defaults))
        for value in values:
            as_number(model, name, value)
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _check_count(total: int) -> None:
    if not 0 < total <= MAX_POINTS:
        count = f"{total:,}" if total < 10**18 else "over 10^18"
        raise LimitError("--grid", f"the grid has {count} points", f"Use 1 to {MAX_POINTS:,}.")


def _values(name: str, given: Toml) -> list[Toml]:
    """The values of one parameter, with each range written out."""
    values: list[Toml] = []
    for item in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        values += _range(item, f"--grid {name}") if isinstance(item, str) and ".." in item else [item]
    return values


def _range(span: str, place: str) -> list[Fraction]:
    axis = read_range(span, place)
    if axis.step is None and (axis.low.denominator > 1 or axis.high.denominator > 1):
        raise ModelError(place, "the range has no step, and its ends are not whole numbers", "Write lo..hi:step.")
    step = axis.step or Fraction(1)
    _check_count(size := axis._replace(step=step).size)
    return [axis.low + k * step for k in range(size)]


def as_number(model: Model, name: str, value: Toml) -> float:
    """A grid's value as a number; NaN if it depends on other parameters."""
    if model.queue and name in model.queue.moments[1:] and is_infinite(value):
        return inf
    node = parse_value(value, f"--grid {name}", Scope(model.defaults))
    with size_limits(f"--grid {name}"):
        return nan if names(node) else float(precise(node))


def critical_value(model: Model, settings: TomlTable) -> Critical:
    from orbitq.quantities.approximations.evaluator import Approximations

    limit = Approximations(model, resolve(model, settings))
    return Fraction(f"{limit.critical:.15g}"), limit.raises_load


def at_load(
    model: Model, settings: Point, critical: Callable[[Model, TomlTable], Critical] = critical_value
) -> tuple[Parameters, dict[str, float]]:
    """In a model with no parameter `rho`, setting it moves the heavy-load parameter to that load."""
    shown = {}
    if "rho" in settings and "rho" not in model.defaults:
        rho = rational(parse_value(settings.pop("rho"), "rho", Scope(())))
        if not rho or rho < 0:
            raise ModelError("rho", "the load must be positive", "Give one between 0 and 1.")
        full, raises_load = critical(model, settings)
        settings[model.limits["heavy_load"]] = full * rho if raises_load else full / rho
        shown["rho"] = float(rho)
    parameters = resolve(model, settings)
    return parameters, shown | {name: float(parameters.number(name)) for name in parameters.values}
