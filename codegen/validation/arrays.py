"""Many sets of parameters at once take another route than one set does, and must give the same."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from math import inf
from typing import Any

import numpy as np

from orbitq.codegen.function import Function
from orbitq.codegen.runtime.process import FEW
from orbitq.codegen.targets.build import Built
from orbitq.codegen.validation.points import ValidationPoint
from orbitq.codegen.validation.probe import Comparison
from orbitq.language.errors import LimitError

_MANY = 2_001
"""From this many points on, a closed form takes its quickest route."""


def in_arrays(built: Built, point: ValidationPoint, names: Collection[str]) -> Iterator[Comparison]:
    """The arrays alternate between the point and a neighbour, so that a mix-up of their places shows.

    Columns in C have a loop for the load alone, so there it varies alone too.
    """
    own = {built.plan.signature.names[name]: value for name, value in point.values.items()}
    near = {name: value * (1 - 0.01 * k / len(own)) for k, (name, value) in enumerate(own.items(), 1)}
    for function in (one for one in built.plan.functions if one.name in names and own):
        unit = max(map(abs, own.values()))
        first = [{"x": 0.7 * unit, "z": 0.6, "u": 0.01, "i": 2.0}[function.argument]] if function.argument else []
        is_rate = function.argument == "x" and function.gives != "phases"
        least = unit if is_rate else 1.0 if function.argument else 1e-290
        laws, sweeps = built.keywords({}, point.laws), [list(own)]
        if len(built.for_arrays(function)) > 1 and (load := built.plan.signature.names[built.plan.load]) in own:
            sweeps.append([load])
        for orders, varied in product(function.orders or [()], sweeps):
            sets = [{name: values[name] for name in varied} for values in (own, near)]
            shared = {name: value for name, value in own.items() if name not in varied}
            for error in _errors(built, function, [*orders, *first], sets, laws | shared, least):
                yield Comparison(function.name, f"{point.label}, in an array", error)


def _errors(
    built: Built,
    function: Function,
    arguments: Sequence[Any],
    sets: Sequence[Mapping[str, float]],
    shared: Mapping[str, Any],
    least: float,
) -> Iterator[float]:
    """One for each route. They are relative to the value, or to `least` if that is larger."""
    routes, singly = built.for_arrays(function), []
    for keywords in sets if routes else ():
        with suppress(ValueError, LimitError):
            singly.append((keywords, built.function(function.name)(*arguments, **keywords, **shared)))
    if not singly:
        return
    size = _MANY if not function.call else len(sets) if function.argument == "i" else FEW + 1
    arrays = {name: np.resize([keywords[name] for keywords, _ in singly], size) for name in sets[0]}
    expected = np.stack([1.0 * value for _, value in singly], axis=-1)[..., np.arange(size) % len(singly)]
    for route in routes:
        yield _error(route, arguments, {**arrays, **shared}, expected, least)


def _error(
    route: Callable[..., Any], arguments: Sequence[Any], arrays: Mapping[str, Any], expected: Any, least: float
) -> float:
    try:
        got = route(*arguments, **arrays)
    except (ValueError, LimitError):
        return inf
    if np.shape(got) != expected.shape:
        return inf
    error = float(np.max(abs(got - expected) / np.maximum(abs(expected), least)))
    return error if error >= 0 else inf
