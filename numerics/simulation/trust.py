"""Whether a run is long enough for its intervals to hold.

A run that has missed the orbit's long excursions has low estimates and narrow intervals, and so looks
longer than it is. Its own word is therefore taken only in a clear case. Otherwise the next stretch decides.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from orbitq.language.errors import OrbitqError, UnstableError
from orbitq.numerics.durations import Duration
from orbitq.numerics.simulation.run import BATCHES, Stretch
from orbitq.numerics.solvers.kernel import Floats

_SAMPLES, _PHASE_SAMPLES = 1000, 250
"""How many independent values a run must be worth: of the orbit or another counter, and of any other variable."""
_VARIANCE_ERROR = 0.06
"""The largest relative standard error of a counter's variance."""
_SURELY_ENOUGH, _SURELY_SHORT = 1 / 7, 5
_LEAST_FIRINGS = 10
_MOMENT_ERROR = 0.1


class RareEventWarning(str):
    """The text of a warning that one estimate's interval is rough."""


class ShortRunWarning(str):
    """The text of a warning that all the intervals may be too narrow."""


class _Need(NamedTuple):
    """How many times longer a run should be, for the sake of this variable."""

    factor: float
    variable: str
    is_slow: bool


def jackknife_error(left_out: Floats) -> float:
    """The standard error of an estimate, from its values with each batch left out."""
    return float(np.sqrt((BATCHES - 1) * np.var(left_out)))


def _needs(stretch: Stretch) -> Iterator[_Need]:
    model, times = stretch.run.model, stretch.times
    for name in model.ranges:
        seen, values = stretch.seen([name]), stretch.levels(name)
        if not np.ptp(values[seen.dwell > 0]):
            continue
        deviations = values - seen.dwell @ values / times.sum()
        first, second = seen.totals(deviations), seen.totals(deviations**2)
        means, squares = ((total.sum() - total) / (times.sum() - times) for total in (first, second))
        variance = second.sum() / times.sum()
        is_counter = name == model.orbit or name in model.open_ended
        yield _Need((_SAMPLES if is_counter else _PHASE_SAMPLES) * jackknife_error(means) ** 2 / variance, name, True)
        if is_counter:
            yield _Need((jackknife_error(squares - means**2) / variance / _VARIANCE_ERROR) ** 2, name, False)


def _unmet_need(stretch: Stretch) -> _Need | None:
    needs = list(_needs(stretch))
    if not needs or max(needs).factor < _SURELY_ENOUGH:
        return None
    if max(needs).factor < _SURELY_SHORT:
        try:
            needs = list(_needs(Stretch(stretch.run, stretch.size)))
        except OrbitqError:  # it went on to states that the run had not met
            return max(needs)
    unmet = [need for need in needs if need.factor > 1]
    return max(unmet, key=lambda need: (need.is_slow, need.factor), default=None)


def _refuse_climbing(stretch: Stretch) -> None:
    model = stretch.run.model
    for name in model.open_ended:
        means = stretch.totals(name) / stretch.times
        if means.std() and np.corrcoef(means, np.arange(BATCHES))[0, 1] > 0.9 and means[-1] > 2 * means[0]:
            cause = f"the queue looks unstable: {name} climbed through the whole run, to about {means[-1]:.3g}"
            raise UnstableError(model.source, cause, "Lower the load; if it is stable, simulate more events.")


def _seldom_taken(stretch: Stretch) -> list[str]:
    """Transitions that could fire for a hundredth of the time, and hardly did. What follows them is unexplored."""
    rules, seldom = stretch.run.rules, []
    for column in np.flatnonzero(stretch.fired.sum(axis=0) < _LEAST_FIRINGS):
        name = rules.names[column]
        seen = stretch.seen(rules.deciding(name))
        speed, new = rules.move(name, seen.states, lambda *_: None)
        if seen.dwell @ ((speed > 0) & (new != seen.states).any(axis=1)) > stretch.times.sum() / 100:
            seldom.append(name)
    return seldom


def _relative_variance(duration: Duration, order: int) -> float:
    """Of the duration's power of this order."""
    square = duration.moment(2 * order)
    return np.inf if square == np.inf else float(square / duration.moment(order) ** 2 - 1)


def _long_tails(stretch: Stretch) -> Iterator[str]:
    """A run cannot tell which long durations it has not drawn, but their law can.

    A time average weighs a duration by its length. An open-ended orbit grows with it, so that its variance
    rests on the duration's third moment. A pause in the arrivals only lets the orbit empty.
    """
    model, rules = stretch.run.model, stretch.run.rules
    for name, clock in model.clocks.items():
        order = 3 if model.open_ended and not (model.queue and name == "arrivals") else 1
        spread = _relative_variance(Duration(clock.law, rules.values), order)
        ended = stretch.fired[:, [rules.names.index(transition) for transition in clock.transitions]].sum()
        place = model.place(f"clocks.{name}")
        if ended and spread == np.inf:
            yield f"{place}: the law's tail is so long that the intervals may be too narrow, however long the run."
        elif ended and spread / ended > _MOMENT_ERROR**2:
            cause = "the run has too few of this law's long durations, so the intervals may be too narrow"
            yield ShortRunWarning(f"{place}: {cause}. Simulate more events.")


def doubts(stretch: Stretch, is_stable: bool) -> list[str]:
    """Warnings about the intervals. Unless the queue is known to be stable, a run that only climbs is refused."""
    if not is_stable:
        _refuse_climbing(stretch)
    source, warnings = stretch.run.model.source, list[str]()
    need = _unmet_need(stretch)
    if need and need.is_slow:
        cause = f"{need.variable} changes too slowly for this run, so the intervals may be too narrow"
        warnings.append(ShortRunWarning(f"{source}: {cause}. Simulate more events."))
    elif need:
        cause = f"the run has few long excursions of {need.variable}, so its mean's and variance's intervals are rough"
        warnings.append(RareEventWarning(f"{source}: {cause}. Simulate more events."))
    if seldom := _seldom_taken(stretch):
        cause = f"it fired fewer than {_LEAST_FIRINGS} times, so the intervals miss what may follow it"
        place = stretch.run.model.place(f"transitions.{seldom[0]}")
        warnings.append(ShortRunWarning(f"{place}: {cause}. Simulate more events."))
    return [*warnings, *_long_tails(stretch)]
