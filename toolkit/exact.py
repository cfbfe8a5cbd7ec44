"""The exact solution of any model that has one, with its moments."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import mpmath
import numpy as np

from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import ModelError, NotApplicableError, UnstableError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.solvers.chain import solve_chain
from orbitq.numerics.solvers.solution import OrbitLaw, Solution

if TYPE_CHECKING:
    from orbitq.derive.supplementary.service import GeneralQueue

MAX_ORDER = 30


def check_order(order: int, place: str = "moments", most: int = MAX_ORDER) -> None:
    if not isinstance(order, int) or not 0 <= order <= most:
        raise ModelError(place, f"{order!r} is out of range", f"Ask for an order from 0 to {most}.")


def solve_model(model: Model, parameters: Parameters, digits: int | None = None, order: int | None = None) -> Solution:
    single = model.queue is not None and model.queue.is_mg1(parameters.values)
    if single and (model.clocks or order is not None):
        return _single_server(model, parameters, digits, 2 if order is None else order)
    if order is None:
        return _chain(model, parameters, digits)
    check_order(order)
    i = model.orbit
    falling = {f"#{n}": f"E({' * '.join(['1', *(f'({i} - {k})' for k in range(n))])})" for n in range(order + 1)}
    solution = _chain(model.with_measures(falling), parameters, digits)
    measures = dict(solution.measures)
    return replace(solution, moments={"factorial": [measures.pop(name) for name in falling]}, measures=measures)


def _chain(model: Model, parameters: Parameters, digits: int | None) -> Solution:
    chain = build_chain(model, parameters)
    try:
        return solve_chain(chain, digits)
    except UnstableError as error:
        from orbitq.unstable import with_condition

        raise with_condition(error, chain) from None


def assumed_law(queue: "GeneralQueue") -> tuple[str, ...]:
    """A warning, where a law stands in for one that is known by its moments only."""
    if not queue.queue.moments:
        return ()
    return (
        f"{queue.model.source}: the service time is known by its moments only. The law of the orbit, and any "
        f"moment past beta{queue.given}, are those of the gamma law with this beta1 and beta2.",
    )


def require_law(queue: "GeneralQueue") -> None:
    if not queue.has_law:
        cause = "this needs the whole service law, and the moments given are not those of a gamma law"
        raise NotApplicableError(queue.model.source, cause, "Name a law under [queue], or give beta1 and beta2 only.")


def _single_server(model: Model, parameters: Parameters, digits: int | None, order: int) -> Solution:
    from orbitq.derive.supplementary.moments import moment_values
    from orbitq.derive.supplementary.service import GeneralQueue
    from orbitq.derive.supplementary.taylor import QUANTITIES
    from orbitq.numerics.solvers.single_server import solve_single_server

    check_order(order)
    queue = GeneralQueue(model, parameters)
    solution = solve_single_server(model, parameters, digits) if model.clocks else _chain(model, parameters, digits)
    found = moment_values(queue, order, digits or 16)
    if mpmath.isinf(found.orbit_mean):
        cause = f"the mean orbit has no value: {found.reasons['orbit_mean']}"
        raise NotApplicableError(model.source, cause, "Use a service law with a finite variance.")

    def number(value: Any) -> Any:
        return float(value) if digits is None else value

    moments = {name: number(getattr(found, name)) for name in QUANTITIES}
    moments["factorial"] = list(map(number, found.factorial or ()))
    moments["joint_factorial"] = {key: number(value) for key, value in (found.joint_factorial or {}).items()}
    warnings = [
        *solution.warnings,
        *(f"{model.source}: {name}: {why}." for name, why in found.reasons.items()),
    ]
    if queue.has_law:
        warnings += assumed_law(queue)
    else:
        warnings.append(f"{model.source}: only moments are given, so the law of the orbit is not known.")
        solution = _without_law(model, solution, number(mpmath.nan))
    orbit = OrbitLaw(moments["orbit_mean"], moments["orbit_variance"], solution.orbit.pmf)
    return replace(solution, orbit=orbit, moments=moments, warnings=tuple(warnings))


def _without_law(model: Model, solution: Solution, unknown: Any) -> Solution:
    """Keep what two moments fix: the phases, and the measures that come with the queue."""
    assert model.queue is not None
    nothing = np.empty((0, len(solution.phases)), solution.joint.dtype)
    own = model.queue.standard_measures
    measures = {n: v if model.document["measures"][n] == own.get(n) else unknown for n, v in solution.measures.items()}
    return replace(solution, orbit=replace(solution.orbit, pmf=nothing[:, 0]), joint=nothing, measures=measures)
