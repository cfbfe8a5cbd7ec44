"""The stationary law of a finite chain in double precision, by compiled sparse state reduction.

This is the method of Grassmann, Taksar and Heyman (1985): it never subtracts, so each probability
has a small relative error. States are removed from the last to the first, one row at a time. With
states ordered by level, fill-in stays within the band of neighbouring levels.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from orbitq.language.chains.graph import Indices
from orbitq.numerics.compiled.native import native

Floats: TypeAlias = NDArray[np.float64]

MAX_FILL = 300_000_000
_STEP_BITS = 400
_BIG = 2.0**_STEP_BITS
_DONE, _UNDERFLOW = -1, -2


def stationary_law(size: int, sources: Indices, targets: Indices, rates: Floats) -> Floats:
    """The law of an irreducible chain.

    Raises FloatingPointError where the rates are out of the range of doubles, and MemoryError
    where the fill-in would pass `MAX_FILL` entries.
    """
    matrix = csr_matrix((rates, (sources, targets)), shape=(size, size))
    reach = int(np.max(targets - sources, initial=0)) + 1
    depth = int(np.max(sources - targets, initial=0)) + 1
    if reach * depth > MAX_FILL:
        raise MemoryError
    rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    window = np.zeros((reach, depth)), np.zeros((reach, depth), np.int64), np.zeros(reach, np.int64)
    mantissa, scale, pivots = np.zeros(size), np.zeros(size, np.int64), np.ones(size)
    ends = np.zeros(size + 1, np.int64)
    capacity = min(size * min(reach, 32), MAX_FILL)
    while True:
        kept = ends, np.empty(capacity, np.int32), np.empty(capacity)
        status = _reduce(*rows, *window, np.zeros(size), pivots, *kept)
        if status in (_DONE, _UNDERFLOW):
            break
        if capacity == MAX_FILL:
            raise MemoryError
        capacity = min(max(2 * capacity, int(1.1 * capacity * size / (size - status))), MAX_FILL)
    if status == _DONE:
        _substitute(pivots, *kept, mantissa, scale)
    if status == _UNDERFLOW or not np.isfinite(mantissa).all():
        raise FloatingPointError
    law = np.ldexp(mantissa, _STEP_BITS * np.clip(scale - scale[mantissa > 0].max(), -9, 0))
    return np.asarray(law / law.sum())


@native
def _reduce(
    starts: Indices,
    columns: Indices,
    rates: Floats,
    exit_shares: Floats,
    exit_states: Indices,
    exit_counts: Indices,
    row: Floats,
    pivots: Floats,
    ends: Indices,
    up_states: Indices,
    up_rates: Floats,
) -> int:
    """Reroute each state's moves to later states through those states' exits, which a ring holds.

    Returns `_DONE`, `_UNDERFLOW`, or the state at which `up_rates` ran full.
    """
    reach = len(exit_counts)
    used = 0
    for state in range(len(pivots) - 1, -1, -1):
        lowest = highest = state
        for k in range(starts[state], starts[state + 1]):
            row[columns[k]] = rates[k]
            lowest, highest = min(lowest, columns[k]), max(highest, columns[k])
        if used + highest - state > len(up_rates):
            return state
        for later in range(highest, state, -1):
            rate = row[later]
            if rate > 0.0:
                row[later] = 0.0
                up_states[used], up_rates[used] = later, rate
                used += 1
                slot = later % reach
                lowest = min(lowest, exit_states[slot, 0])
                for k in range(exit_counts[slot]):
                    row[exit_states[slot, k]] += rate * exit_shares[slot, k]
        ends[state] = used
        row[state] = 0.0
        slot, count, total = state % reach, 0, 0.0
        for earlier in range(lowest, state):
            if row[earlier] > 0.0:
                exit_states[slot, count], exit_shares[slot, count] = earlier, row[earlier]
                total += row[earlier]
                row[earlier] = 0.0
                count += 1
        if state > 0:
            if not total > 1e-290:
                return _UNDERFLOW
            for k in range(count):
                exit_shares[slot, k] /= total
            exit_counts[slot], pivots[state] = count, total
    return _DONE


@native
def _substitute(
    pivots: Floats, ends: Indices, up_states: Indices, up_rates: Floats, mantissa: Floats, scale: Indices
) -> int:
    """Weights from the first state on. Each is mantissa * _BIG^scale, as they span thousands of decades."""
    mantissa[0] = 1.0
    for state in range(len(pivots)):
        weight = mantissa[state] / pivots[state]
        while _BIG < weight < np.inf:
            weight /= _BIG
            scale[state] += 1
        while 0.0 < weight < 1.0:
            weight *= _BIG
            scale[state] -= 1
        mantissa[state] = weight
        if weight == 0.0:
            continue
        for k in range(ends[state + 1], ends[state]):
            later, flow = up_states[k], weight * up_rates[k]
            if mantissa[later] == 0.0:
                scale[later] = scale[state]
            while scale[later] < scale[state]:
                mantissa[later] /= _BIG
                scale[later] += 1
            for _ in range(scale[later] - scale[state]):
                flow /= _BIG
            mantissa[later] += flow
    return _DONE
