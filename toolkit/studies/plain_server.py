"""The arrival rate and the service moments of a model that is plain M/G/1, however it is written."""

from collections import defaultdict
from math import factorial

import numpy as np

from orbitq.families import classify
from orbitq.language.chains.moves import integer_ranges
from orbitq.language.errors import MomentError, NotApplicableError, UnstableError
from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.tree import Node, substitute
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, size_limits
from orbitq.numerics.estimator import MOMENTS
from orbitq.numerics.solvers.kernel import Floats

_LEVELS = np.concatenate([np.arange(10_000.0), np.geomspace(1e4, 1e12, 200).round()])


def known_values(model: Model, parameters: Parameters) -> tuple[float, list[float]]:
    rate, moments = _from_transitions(model, parameters) or _from_queue(model, parameters)
    if not 0 < rate * moments[0] < 1:
        raise UnstableError(model.source, f"the load is {rate * moments[0]:.6g}", "It must be between 0 and 1.")
    return rate, moments


def _from_queue(model: Model, parameters: Parameters) -> tuple[float, list[float]]:
    queue = classify(model, parameters).single_server(
        "the estimator is for plain M/G/1", "Use `mm1`, `mg1`, or a name such as M/D/1."
    )
    try:
        moments = [float(queue.value(k)) for k in range(1, MOMENTS + 1)]
    except MomentError as error:
        cause = f"the estimator's variance has no value: {error.cause}"
        raise NotApplicableError(model.source, cause, "Leave out the model, to use the log alone.") from None
    return float(queue.point[queue.arrival]), moments


def _from_transitions(model: Model, parameters: Parameters) -> tuple[float, list[float]] | None:
    """The values of a model whose moves are those of the M/M/1 retrial queue; None for any other."""
    ranges = integer_ranges(model, parameters)
    if model.queue or model.clocks or ranges.pop(model.orbit) != (0, None) or len(ranges) != 1:
        return None
    ((server, (idle, busy)),) = ranges.items()
    if busy != idle + 1:
        return None
    moves = _moves(model, parameters, server, (idle, busy))
    arrival, service = float(moves[idle, busy, 0][0]), float(moves[busy, idle, 0][0])
    expected: dict[tuple[float, float, float], Floats | float] = {
        (idle, busy, 0): arrival,
        (busy, busy, 1): arrival,
        (idle, busy, -1): _LEVELS * moves[idle, busy, -1][1],
        (busy, idle, 0): service,
    }
    alike = all(np.allclose(moves[key], expected.get(key, 0), 1e-12, 0) for key in {*moves, *expected})
    if not alike or not service > 0:
        return None
    return arrival, [factorial(k) / service**k for k in range(1, MOMENTS + 1)]


def _moves(
    model: Model, parameters: Parameters, server: str, phases: tuple[int, int]
) -> dict[tuple[float, float, float], Floats]:
    """The rate at each of `_LEVELS`, by the server's state before and after, and the orbit's step."""

    def at(node: Node, phase: int) -> Floats:
        with size_limits(model.source):
            folded = substitute(node, {**parameters.values, server: phase})
        return np.broadcast_to(vectorised(folded, {model.orbit: _LEVELS}), _LEVELS.shape)

    moves: dict[tuple[float, float, float], Floats] = defaultdict(lambda: np.zeros(len(_LEVELS)))
    for when, rate, then in model.transitions.values():
        for phase in phases:
            rates = np.where(at(when, phase) > 0, at(rate, phase), 0)
            targets = at(then.get(server, server), phase)
            steps = at(then.get(model.orbit, model.orbit), phase) - _LEVELS
            for target, step in set(zip(targets[rates != 0], steps[rates != 0], strict=True)) - {(phase, 0)}:
                moves[phase, target, step] += rates * ((targets == target) & (steps == step))
    return moves
