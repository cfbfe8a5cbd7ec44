"""The joint law of the attempts and the orbit in M/G/1, by numerical inversion of its generating function."""

from dataclasses import dataclass, field

import numpy as np

from orbitq.derive.attempts.callables import busy_density
from orbitq.families import classify
from orbitq.language.errors import LimitError, ModelError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.durations import Duration
from orbitq.numerics.solvers.attempts import circle_points, invert
from orbitq.numerics.solvers.kernel import Floats

_MOST_WORK = 4e9


@dataclass(frozen=True)
class AttemptsLaw:
    """`joint[m, i]` is the probability of m attempts since the last departure and i in the orbit.

    `pmf[m]` is that of m attempts with any orbit. Both are right to about 1e-10.
    """

    joint: Floats = field(repr=False)
    pmf: Floats


def attempts_law(model: Model, parameters: Parameters, size: int) -> AttemptsLaw:
    """The first `size` values of each."""
    family = classify(model, parameters)
    queue = family.single_server("attempts are counted for plain M/G/1 only", "Start from `mg1`.")
    if not isinstance(size, int) or size < 1:
        raise ModelError("attempts", f"{size!r} is not a positive whole number", "Give the size of the table.")
    queue.require_law()
    solution = family.solve()
    orbit = solution.orbit.pmf
    arrival, retrial = queue.point[queue.arrival], queue.point[queue.retrial]
    fastest = float(arrival + retrial * max(len(orbit), size))
    times, weights = Duration(queue.law, parameters.values).quadrature(float(arrival), size, fastest)
    count = circle_points(size)
    if len(times) * count * (count + len(orbit)) > _MOST_WORK:
        raise LimitError(model.source, f"a table of size {size} is too large here", "Ask for a smaller one.")

    table, pmf = invert(*busy_density(arrival, retrial), orbit, times, weights, size)
    idle = solution.joint[:, 0]
    table[0] = np.pad(idle, (0, size))[:size]
    pmf[0] = idle.sum()
    return AttemptsLaw(table.clip(0), pmf.clip(0))
