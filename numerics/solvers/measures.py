"""A model's measures: the averages in them as rewards on states, and their values with errors."""

from collections.abc import Mapping

import mpmath

from orbitq.language.chains.chain import Chain
from orbitq.language.expressions.bands import Band, signs, split
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import Apply, Node, calls, names, substitute
from orbitq.language.measures import averages_of, in_averages
from orbitq.language.model import Model
from orbitq.language.parameters import size_limits

Reward = list[tuple[int, Band[Node]]]
"""A function of the state, as the sum of expressions each on one phase and one band of levels."""
Rough = tuple[Real, Real]  # a value and its error


def rewards(chain: Chain) -> dict[Apply, Reward]:
    """The function of the state that each `E(...)` and `rate(...)` in the measures averages."""
    found: dict[Apply, Reward] = {}
    for name, measure in chain.model.measures.items():
        with size_limits(chain.model.place(f"measures.{name}")):
            for average in calls(measure, "E", "rate"):
                found[average] = _reward(chain, average)
    return found


def _reward(chain: Chain, average: Apply) -> Reward:
    (inner,) = average.args
    if average.op == "rate":
        return [(m.source, Band(m.first, m.last, m.rate)) for m in chain.moves if m.transition == inner]
    reward: Reward = []
    for index, phase in enumerate(chain.phases):
        node = substitute(inner, {**chain.parameters.values, **dict(zip(chain.variables, phase, strict=True))})
        bands = split(Band(0, chain.top, node), chain.model.orbit, {}, ())
        reward += [(index, band) for band in bands if band.value != 0]
    return reward


def far_sign(chain: Chain, reward: Reward) -> Real:
    """That of a reward at a large orbit; NaN if it has both."""
    nodes = {substitute(band.value, chain.parameters.values) for _, band in reward if band.last is None}
    found = {signs(Band(0, None, node), chain.model.orbit)[-1].value for node in nodes}
    return mpmath.mpf(found.pop()) if found in ({1}, {-1}) else mpmath.nan


def measure_values(model: Model, values: Mapping[str, Node], averages: Mapping[Apply, Rough]) -> dict[str, Rough]:
    """Each measure and its error, in mpmath, from those of the averages. An undefined one is NaN."""
    known = {label: tuple(map(mpmath.mpf, averages[average])) for average, label in averages_of(model).items()}
    with size_limits(model.place("measures")):
        return {name: _with_error(substitute(node, values), known) for name, node in in_averages(model).items()}


def _with_error(node: Node, known: Mapping[str, tuple[Real, ...]]) -> Rough:
    centre = {name: pair[0] for name, pair in known.items()}
    value = precise(node, centre)
    error = mpmath.mpf(0)
    for name in sorted(names(node)):
        middle, spread = known[name]
        shifts = [abs(precise(node, {**centre, name: middle + step}) - value) for step in (-spread, spread)]
        error += max((shift for shift in shifts if not mpmath.isnan(shift)), default=0)
    return value, error
