"""Limits on the size of the state space."""

from math import prod

import numpy as np

from orbitq.language.chains.chain import Chain
from orbitq.language.chains.moves import Expander
from orbitq.language.errors import LimitError
from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.model import Model

MAX_PHASES = 20_000
MAX_BYTES = 3_000_000_000
BYTES_PER_STATE = 300
"""About what a state costs when the chain is held as a graph."""
MAX_STATES = MAX_BYTES // BYTES_PER_STATE


def check_state_count(chain: Chain, top: int, limit: int = MAX_STATES, each: int = BYTES_PER_STATE) -> None:
    states = (top + 1) * len(chain.phases)
    if states > limit:
        needed = f"{min(top + 1, 10**18):,} levels of {len(chain.phases):,} phases are needed"
        allowed = f"{limit:,} states in {limit * each / 1e9:.2g} GB"
        cause = f"{needed}, about {min(states, 10**22) * each / 1e9:,.1f} GB, past the limit of {allowed}"
        remedy = "Use fewer phases or a shorter orbit, or the formulas of `orbitq derive`."
        raise LimitError(chain.model.place("state"), cause, remedy)


def too_many_phases(model: Model, key: str) -> LimitError:
    cause = f"the state space is past the limit of {MAX_PHASES:,} phases"
    return LimitError(model.place(key), cause, "Use smaller ranges.")


def check_phase_count(expander: Expander) -> None:
    """Refuse a huge model at once, by a rough search in floating point before the exact one."""
    model, ranges = expander.model, expander.ranges
    bounded = {name: (low, high) for name, (low, high) in ranges.items() if high is not None}
    bounded.pop(model.orbit, None)
    for name, (low, high) in bounded.items():
        if high - low >= MAX_PHASES:
            raise too_many_phases(model, f"state.{name}")
    if prod(high - low + 1 for low, high in bounded.values()) <= MAX_PHASES:
        return
    values = {name: vectorised(value, {}) for name, value in expander.values.items()}
    values |= {name: float(low) for name, (low, _) in ranges.items()}
    lows, highs = np.array(list(bounded.values())).T
    seen = frontier = {tuple(lows.tolist())}
    while frontier:
        values |= dict(zip(bounded, np.array(list(frontier), float).T, strict=True))
        found = set()
        for when, rate, then in model.transitions.values():
            new = [vectorised(then.get(name, name), values) + np.zeros(len(frontier)) for name in bounded]
            targets = np.column_stack(new)
            fires = (vectorised(when, values) > 0) & (vectorised(rate, values) > 0)
            fires = fires & ((targets >= lows) & (targets <= highs) & (targets % 1 == 0)).all(axis=1)
            found |= set(map(tuple, targets[fires].tolist()))
        frontier = found - seen
        seen |= frontier
        if len(seen) > MAX_PHASES:
            raise too_many_phases(model, "state")
