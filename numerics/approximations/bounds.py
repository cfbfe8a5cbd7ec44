"""Abramov's upper bounds on the loss of a queue with a finite orbit."""

from typing import NamedTuple

import mpmath

from orbitq.language.expressions.evaluate import precise, to_fraction
from orbitq.language.expressions.tree import substitute
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.language.queue.loss_system import loss_system
from orbitq.numerics.approximations.loss import blocking
from orbitq.numerics.durations import Duration


class LossBounds(NamedTuple):
    """The loss of a system with no orbit, offered `load` erlangs: the arrivals and a full orbit's retrials.

    In `erlang` they come as a Poisson stream. In `palm` the times between them have the shape of the
    model's own arrivals, so the two agree where those are Poisson.
    """

    load: float
    erlang: float
    palm: float


def bounds_of(model: Model, parameters: Parameters) -> LossBounds:
    values, laws = parameters.values, model.queue.laws if model.queue else {}
    with mpmath.workdps(40):
        renewal = {key: Duration(laws[key], values) for key in ("arrivals", "retrial") if key in laws}
        system = loss_system(model, values, {key: to_fraction(law.mean) for key, law in renewal.items()})
        load, counts = precise(substitute(system.load, values)), range(1, system.servers + 1)
        palm = erlang = blocking([load / (load + j) for j in counts])
        if arrivals := renewal.get("arrivals"):
            palm = blocking([arrivals.transform(j / (load * arrivals.mean)) for j in counts])
        return LossBounds(float(load), float(erlang), float(palm))
