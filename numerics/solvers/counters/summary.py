"""A law on a region as a `Solution`, with its error.

Drawing the cutoffs in multiplies their error about tenfold. So the change that this makes, summed without
cancellation, is well above the error that is left.
"""

from collections.abc import Collection

import mpmath
import numpy as np

from orbitq.language.expressions.evaluate import precise
from orbitq.language.expressions.tree import Apply, names
from orbitq.language.measures import averages_of, in_averages
from orbitq.numerics.solvers.counters.averages import Averages
from orbitq.numerics.solvers.counters.search import Solved
from orbitq.numerics.solvers.kernel import Floats
from orbitq.numerics.solvers.measures import measure_values, why_not_finite
from orbitq.numerics.solvers.solution import OrbitLaw, Solution, StateLaw

_SAFETY, _ROUNDING = 2, 2e-15
_UNSETTLED = (
    "the value is undetermined, and may be infinite: what is averaged still has weight at the furthest cutoffs. "
    "Give the variables upper ends to see how the value behaves."
)


def summary(averages: Averages, solved: Solved, shallower: Floats, unsettled: Collection[Apply]) -> Solution:
    rules, states, mass = averages.rules, solved.chain.states, solved.law.mass
    model = rules.model
    doubt = _SAFETY * abs(mass - shallower) + solved.law.error

    def average(values: Floats) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            mean = float(np.sum(mass * values))
            unseen = doubt.sum() if len(solved.chain.leaks) and not values.any() else 0
            return mean, float(doubt @ abs(values - mean) + _ROUNDING * mass @ abs(values) + unseen)

    counters, errors, warnings = {}, [float(doubt.sum())], []
    for name, values in zip(model.open_ended, states[rules.counters], strict=True):
        mean, mean_error = average(values)
        variance, variance_error = average((values - mean) ** 2)
        is_listed = values >= 0
        if not is_listed.all():
            warnings.append(f"{model.place(f'state.{name}')}: its pmf starts at 0, and so lacks the negative values.")
        counters[name] = OrbitLaw(mean, variance, np.bincount(values[is_listed].astype(np.intp), mass[is_listed]))
        errors += [mean_error, variance_error / max(1, variance)]

    found = {key: (np.nan, 0) if key in unsettled else average(averages.reward(key, states)) for key in averages.inner}
    measures = {}
    open_labels = {label for key, label in averages_of(model).items() if key in unsettled}
    with mpmath.workdps(30):
        for name, (value, error) in measure_values(model, rules.parameters.values, found).items():
            measures[name] = float(value) if np.isfinite(float(value)) else np.nan
            if np.isnan(measures[name]):
                is_open = bool(names(in_averages(model)[name]) & open_labels)
                why = _UNSETTLED if is_open else why_not_finite(model.measures[name], mpmath.nan, {})
                warnings.append(f"{model.place(f'measures.{name}')}: {why}")
            else:
                errors.append(float(error / max(1, abs(value))))
        parameters = {name: float(precise(value)) for name, value in rules.parameters.values.items()}

    whole = states.astype(np.int64)
    bounded = [row for row in range(len(whole)) if row not in rules.counters]
    phase = np.zeros(len(mass), np.intp)
    for values in whole[bounded]:
        phase = np.unique(phase * (np.ptp(values) + 1) + values - values.min(), return_inverse=True)[1]
    phases = whole[bounded][:, np.unique(phase, return_index=True)[1]].T
    joint = np.zeros((len(counters[model.orbit].pmf), len(phases)))
    np.add.at(joint, (whole[rules.variables.index(model.orbit)], phase), mass)
    return Solution(
        orbit=counters[model.orbit],
        measures=measures,
        error_estimate=max(errors),
        variables=tuple(rules.variables[row] for row in bounded),
        phases=dict(zip(map(tuple, phases.tolist()), joint.sum(axis=0).tolist(), strict=True)),
        joint=joint,
        parameters=parameters,
        digits=None,
        warnings=tuple(warnings),
        counters=counters,
        states=StateLaw(rules.variables, whole.T, mass),
    )
