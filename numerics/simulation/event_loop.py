"""The simulator's inner loop. It reads tables only, so one compiled copy serves every model."""

import numpy as np
from numpy.typing import NDArray

from orbitq.language.chains.graph import Indices
from orbitq.language.kinds import Random
from orbitq.numerics.compiled.by_numba import compiled
from orbitq.numerics.solvers.kernel import Floats

DONE, NEEDS_ROW, NEEDS_DRAWS, NEEDS_TIMERS, STUCK = range(5)
_TIE = 1e-13

Tables = tuple[NDArray[np.bool_], Floats, Indices, Indices, NDArray[np.bool_], NDArray[np.bool_], Indices]
Clocks = tuple[Floats, Indices, Floats, Floats, Indices]
Window = tuple[Indices, Indices, Indices, Indices, Indices, Floats, Indices, Indices, Indices]
Record = tuple[Floats, Indices, Floats, Indices]


@compiled
def advance(
    random: Random, tables: Tables, window: Window, clocks: Clocks, cursor: Indices, now: Floats, record: Record
) -> int:
    """Run until `cursor` = [state, events left, events logged] has none left, or the tables lack something.

    Clock c has `armed[c]` timers, which end at `timers[c]`. `carry[c]` holds the rounding of its last
    start, so that a periodic clock does not drift. Of timers that end together, the first clock's goes first.
    The ends of paused timers move on with the time.

    If the `window` has views, the state is its `position`, and the tables have one row, which is filled from them.
    """
    ready, sums, targets, running, paused, restarts, groups = tables
    position, bounds, strides, cells, columns, values, first_jump, jumped, origins = window
    views, moves = len(cells), sums.shape[1]
    timers, armed, carry, draws, drawn = clocks
    dwell, fired, log_times, log_transitions = record
    state, left, logged = cursor
    time, timed, status = now[0], groups[1], DONE
    while left > 0 and status == DONE:
        if views:
            for group in range(len(groups) - 1):
                total = 0.0
                for k in range(groups[group], groups[group + 1]):
                    total += values[columns[k, 1] + cells[columns[k, 0]]]
                    sums[0, k] = total
                if not total < (1 + 1e-12 if group else np.inf):
                    status = NEEDS_ROW
            for c in range(len(armed)):
                count = values[columns[moves + c, 1] + cells[columns[moves + c, 0]]]
                running[0, c], paused[0, c] = count // 2, count % 2
                if not count >= 0:
                    status = NEEDS_ROW
        if status != DONE or not ready[state]:
            status = NEEDS_ROW
            break
        first, clock, slot = np.inf, -1, 0
        for c in range(len(armed)):
            while armed[c] > running[state, c]:
                armed[c] -= 1
                timers[c, int(random.random() * (armed[c] + 1))] = timers[c, armed[c]]
            while armed[c] < running[state, c] and status == DONE:
                if drawn[c] == draws.shape[1]:
                    status = NEEDS_DRAWS
                elif armed[c] == timers.shape[1]:
                    status = NEEDS_TIMERS
                else:
                    length = draws[c, drawn[c]] - carry[c]
                    timers[c, armed[c]] = time + length
                    carry[c] = (timers[c, armed[c]] - time) - length
                    drawn[c] += 1
                    armed[c] += 1
            for k in range(0 if paused[state, c] else armed[c]):
                if timers[c, k] < first * (1 - _TIE):
                    first, clock, slot = timers[c, k], c, k
        if status != DONE:
            break
        total = sums[state, timed - 1] if timed else 0.0
        wait = random.standard_exponential() / total if total > 0 else np.inf
        if time + wait < first:
            time += wait
            k, end, choice = 0, timed, random.random() * total
        elif clock >= 0:
            wait, time = max(first - time, 0.0), max(first, time)
            armed[clock] -= 1
            timers[clock, slot] = timers[clock, armed[clock]]
            k, end, choice = groups[clock + 1], groups[clock + 2], random.random()
        else:
            status = STUCK
            break
        if views:
            for view in range(views):
                dwell[origins[view] + cells[view]] += wait
        else:
            dwell[state] += wait
        left -= 1
        for c in range(len(armed)):
            if paused[state, c]:
                timers[c, : armed[c]] += wait
        while k < end and sums[state, k] <= choice:
            k += 1
        if k < end:
            fired[k] += 1
            if views:
                cell = cells[columns[k, 0]]
                for j in range(first_jump[k], first_jump[k + 1]):
                    variable, step = jumped[j, 0], int(values[jumped[j, 1] + cell])
                    position[variable] += step
                    for view in range(views):
                        cells[view] += strides[variable, view] * step
                    if not bounds[variable, 0] <= position[variable] <= bounds[variable, 1]:
                        status = NEEDS_ROW
            else:
                state = targets[state, k]
            for c in range(len(armed)):
                if restarts[k, c] and armed[c]:
                    armed[c] -= 1
                    timers[c, int(random.random() * (armed[c] + 1))] = timers[c, armed[c]]
            if logged < len(log_times):
                log_times[logged], log_transitions[logged] = time, k
                logged += 1
    cursor[0], cursor[1], cursor[2], now[0] = state, left, logged, time
    return status
