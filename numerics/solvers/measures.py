"""A model's measures: the averages in them as rewards on states, and their values with errors."""

from collections.abc import Iterable, Mapping

import mpmath

from orbitq.language.chains.chain import Chain
from orbitq.language.expressions.bands import Band, split
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.language.expressions.tree import Apply, Node, calls, names, substitute
from orbitq.language.measures import averages_of, in_averages
from orbitq.language.model import Model
from orbitq.language.parameters import size_limits

Rough = tuple[Real, Real]  # a value and its error

_UNDEFINED = "the value is undefined or infinite. Look for a division by zero, or an average that diverges."
_INFINITE = "the value is infinite: what is averaged grows at least as fast as the orbit's law falls."
_UNDETERMINED = (
    "the value is undetermined, and may be finite: what is averaged keeps up with the fall of the orbit's law, "
    "or grows and changes sign. Give the orbit an upper end to see how the value behaves."
)


class Reward:
    """A function of the state, as the sum of expressions each on one phase and one band of levels."""

    def __init__(self, parts: Iterable[tuple[int, Band[Node]]]) -> None:
        self.parts = list(parts)
        self.phases: dict[Band[Node], list[int]] = {}
        """The phases on which each band counts."""
        for phase, band in self.parts:
            self.phases.setdefault(band, []).append(phase)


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
        return Reward((m.source, Band(m.first, m.last, m.rate)) for m in chain.moves if m.transition == inner)
    parts = []
    for index, phase in enumerate(chain.phases):
        node = substitute(inner, {**chain.parameters.values, **dict(zip(chain.variables, phase, strict=True))})
        bands = split(Band(0, chain.top, node), chain.model.orbit, {}, ())
        parts += [(index, band) for band in bands if band.value != 0]
    return Reward(parts)


def is_divided_by(chain: Chain, reward: Reward) -> bool:
    """Whether some measure needs the leading digits of its average, however tiny that is."""
    outer = [call for measure in in_averages(chain.model).values() for call in calls(measure, "^", "log")]
    averages = (average for average, label in averages_of(chain.model).items() if label in names(*outer))
    return any(_reward(chain, average).parts == reward.parts for average in averages)


def why_not_finite(measure: Node, value: Real, beyond: Mapping[Apply, Real]) -> str:
    """`beyond` is what the levels past the cutoff add to the averages."""
    own = [beyond.get(average, 0) for average in calls(measure, "E", "rate")]
    if any(map(mpmath.isnan, own)):
        return _UNDETERMINED
    return _INFINITE if mpmath.isinf(value) else _UNDEFINED


def measure_values(model: Model, values: Mapping[str, Node], averages: Mapping[Apply, Rough]) -> dict[str, Rough]:
    """Each measure and its error, in mpmath, from those of the averages. An undefined one is NaN."""
    known = {label: tuple(map(mpmath.mpf, averages[average])) for average, label in averages_of(model).items()}
    with size_limits(model.place("measures")):
        return {name: _with_error(substitute(node, values), known) for name, node in in_averages(model).items()}


def _with_error(node: Node, known: Mapping[str, tuple[Real, ...]]) -> Rough:
    if isinstance(node, str):
        value, spread = known[node]
        return value, abs(spread) if mpmath.isfinite(value) and not mpmath.isnan(spread) else mpmath.mpf(0)
    centre = {name: pair[0] for name, pair in known.items()}
    value = precise(node, centre)
    error = mpmath.mpf(0)
    for name in sorted(names(node)):
        middle, spread = known[name]
        shifts = [abs(precise(node, {**centre, name: middle + step}) - value) for step in (-spread, spread)]
        error += max((shift for shift in shifts if not mpmath.isnan(shift)), default=0)
    return value, error
