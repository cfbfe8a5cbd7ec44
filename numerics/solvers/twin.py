"""A model's exponential twin: the chain in which each clock has become an exponential time of the same mean."""

from copy import copy

import mpmath

from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.evaluate import to_fraction
from orbitq.language.expressions.tree import apply
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.durations import Duration


def exponential_twin(model: Model, parameters: Parameters, **given: Duration) -> Chain:
    """It has the same states and moves. A duration that is `given` stands in for the law of the clock of that name.

    A paused clock has no rate. A restart changes nothing, as an exponential time has no memory.
    """
    twin = copy(model)
    twin.clocks, twin.transitions = {}, dict(model.transitions)
    for key, clock in model.clocks.items():
        mean = (given.get(key) or Duration(clock.law, parameters.values)).mean
        if mpmath.isinf(mean):
            raise NotApplicableError(clock.law.place, "the time has an infinite mean", "Use a shorter tail.")
        speed = apply("*", clock.running, apply("^", to_fraction(mean), -1))
        for name in clock.transitions:
            own = model.transitions[name]
            advances = apply("and", apply("not", clock.paused), own.when)
            twin.transitions[name] = own._replace(when=advances, rate=apply("*", own.rate, speed))
    return build_chain(twin, parameters)
