"""A model's exponential twin: the chain in which each clock has become an exponential time of the same mean."""

from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.expressions.evaluate import to_fraction
from orbitq.language.kinds import TomlTable
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.durations import Duration


def exponential_twin(model: Model, parameters: Parameters, **given: Duration) -> Chain:
    """It has the same states and moves. A duration that is `given` stands in for the law of the clock of that name."""
    transitions = dict(model.document["transitions"])
    for key, clock in model.clocks.items():
        mean = (given.get(key) or Duration(clock.law, parameters.values)).mean
        speed = f"({model.document['clocks'][key].get('running', 1)}) / ({to_fraction(mean)})"
        for name in clock.transitions:
            fields = {field: text for field, text in transitions[name].items() if field in ("when", "then")}
            transitions[name] = fields | {"rate": f"({transitions[name].get('probability', 1)}) * {speed}"}
    document: TomlTable = model.document | {"clocks": None, "transitions": transitions}
    return build_chain(Model(**document, source=model.source), parameters)
