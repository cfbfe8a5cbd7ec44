"""The stationary weights of a chain that falls by few levels at a time, and may rise by many.

States are removed from the lowest up, without subtraction (Grassmann, Taksar and Heyman, 1985). Only the last few
rows are then needed, and only the falls are stored.
"""

from collections.abc import Sequence
from dataclasses import replace

import mpmath
import numpy as np
from numpy.typing import NDArray

from orbitq.language.chains.graph import Indices
from orbitq.numerics.compiled.kernels import add_multiple
from orbitq.numerics.compiled.native import native
from orbitq.numerics.solvers.arithmetic import Numbers
from orbitq.numerics.solvers.timed.banded import Banded, Frame

_CHUNK = 200_000
_STEP_BITS = 200
_BIG = 2.0**_STEP_BITS


def stationary_weights(parts: Sequence[Banded], nodes: Sequence[int], reached: NDArray[np.bool_]) -> Numbers:
    """By level and node, for the sum of `parts` on the states that are `reached`. A jump past them ends at the last."""
    space, count, size = parts[0].space, len(nodes), reached.size
    frame = Frame.around([*parts, space.identity(nodes)])
    frame = replace(frame, sources=tuple(nodes), targets=tuple(nodes))
    length, depth = frame.width * count, (1 - frame.low) * count
    space.spend(size * length * (depth / 2 + 4))
    exits, falls, pivots = space.zeros(depth, length), space.zeros(size, depth), space.zeros(size)
    highest = np.where(reached, np.arange(size).reshape(reached.shape), -size - length).max(axis=0)
    is_state, step = np.ascontiguousarray(reached.ravel(), np.int64), max(_CHUNK // (length * count), 1)
    remove, substitute = (_remove_doubles, _substitute_doubles) if space.is_double else (_remove, _substitute)
    last = -1
    for first in range(0, len(reached), step):
        rows = space.zeros(min(step, len(reached) - first), *frame.shape[1:])
        for part in parts:
            part.into(set(nodes)).add_to(rows, frame, first)
        last = remove(rows.reshape(-1, length), first * count, frame.low, is_state, highest, exits, falls, pivots)
        if last >= 0:
            break
    weights, scales = space.zeros(size), np.zeros(size, np.int64)
    weights[last] += 1
    substitute(last, falls, pivots, weights, scales)
    gaps, which = np.unique(np.minimum(scales - scales[weights > 0].max(), 0), return_inverse=True)
    factors = np.array([space.arithmetic.own(mpmath.ldexp(1, _STEP_BITS * int(gap))) for gap in gaps])
    return np.asarray(weights * factors[which] / (weights * factors[which]).sum()).reshape(reached.shape)


def _remove(
    rows: Numbers,
    first: int,
    low: int,
    is_state: Indices,
    highest: Indices,
    exits: Numbers,
    falls: Numbers,
    pivots: Numbers,
) -> int:
    """Reroute each state's falls through the lower states' exits, which a ring holds.

    Returns the state that leads to no higher one, which is the last of the closed class, or else -1.
    """
    count, size, depth, length = len(highest), len(pivots), exits.shape[0], rows.shape[1]
    for k in range(rows.shape[0]):
        state, row = first + k, rows[k]
        base = (state // count + low) * count
        if not is_state[state]:
            continue
        for past in range(size, base + length):
            if highest[past % count] >= max(base, 0):
                row[highest[past % count] - base] += row[past - base]
        for lower in range(max(base, 0), state):
            flow = row[lower - base]
            if flow > 0 and is_state[lower]:
                falls[state, state - 1 - lower] = flow
                reach = min((lower // count + low) * count + length, size) - lower - 1
                add_multiple(row[lower + 1 - base :], flow, exits[lower % depth], reach)
        end = min(base + length, size)
        total = pivots[state]
        for higher in range(state + 1, end):
            if is_state[higher]:
                total += row[higher - base]
        if not total > 0:
            return state
        pivots[state] = total
        for higher in range(state + 1, end):
            exits[state % depth, higher - state - 1] = row[higher - base] / total
    return -1


def _substitute(last: int, falls: Numbers, pivots: Numbers, weights: Numbers, scales: Indices) -> int:
    """Weights from the last state down. Each is `weights * _BIG^scales`, as they span thousands of decades."""
    scale = 0
    for state in range(last, -1, -1):
        if pivots[state] > 0:
            weights[state] /= pivots[state]
        lowest, largest = max(state - falls.shape[1], 0), weights[state]
        for lower in range(lowest, state):
            weights[lower] += weights[state] * falls[state, state - 1 - lower]
            largest = max(largest, weights[lower])
        while _BIG < largest < np.inf or 0 < largest < 1:
            factor = _BIG if largest < 1 else 1 / _BIG
            scale += -1 if largest < 1 else 1
            largest *= factor
            for lower in range(lowest, state + 1):
                weights[lower] *= factor
        scales[state] = scale
    return 0


_remove_doubles, _substitute_doubles = native(_remove), native(_substitute)
