"""Compiled state reduction of one level at a time, for chains whose orbit moves by at most one.

Phases are numbered with the `border` last: those that an upward move leaves or enters. An excursion
above a level adds rates to the border's rows only, so the other rows keep their band. Row u of
`band` holds the rate from u to t at `t - u + reach`. Nothing is ever subtracted.
"""

import numpy as np

from orbitq.derive.model.graph import Indices
from orbitq.numerics.kernel import Floats, compiled

SOURCE, TARGET, JUMP, FIRST, LAST, RATE = range(6)
_SMALLEST = 1e-280


@compiled
def reduce_levels(
    moves: Indices, rates: Floats, levels: Indices, reach: int, above: Floats, times: Floats, closed: bool
) -> int:
    """Fill `times[k, phase, b]`: the time in a phase of `levels[k]`, from border phase b until the orbit is lower.

    `rates[k]` are the rates at `levels[k]`. Their last row and `above` belong to the level over the last.
    Level 0 has no way down, so `times[k, :, 0]` gets weights in proportion to its law; and so does every
    level if it is `closed`, with the orbit held still. Returns how many levels, from the last, were done.
    """
    size, border = above.shape
    inner = size - border
    band, total, down = np.empty((inner, 2 * reach + 1)), np.empty(size), np.empty(size)
    into, back = np.empty((size, border)), np.empty((size, border))  # [u, b]: the rates u -> b, and b -> u
    landing = np.empty((size, border))
    for k in range(len(levels) - 1, -1, -1):
        level, tau = levels[k], times[k]
        for array in (band, into, back, landing, tau):
            array.ravel()[:] = 0.0
        down[:] = 0.0
        for m in range(0 if closed else len(moves)):
            if moves[m, JUMP] < 0 and moves[m, FIRST] <= level + 1 <= moves[m, LAST]:
                source, target, rate = moves[m, SOURCE], moves[m, TARGET], rates[k + 1, moves[m, RATE]]
                for b in range(border):
                    landing[target, b] += above[source, b] * rate
        for m in range(len(moves)):
            if moves[m, FIRST] <= level <= moves[m, LAST]:
                source, target, rate = moves[m, SOURCE], moves[m, TARGET], rates[k, moves[m, RATE]]
                if not 0.0 <= rate < np.inf:
                    return len(levels) - 1 - k
                if moves[m, JUMP] < 0 and not closed:
                    down[source] += rate
                elif moves[m, JUMP] > 0 and not closed:
                    for u in range(size):
                        back[u, source - inner] += rate * landing[u, target - inner]
                elif source >= inner:
                    back[target, source - inner] += rate
                elif target >= inner:
                    into[source, target - inner] += rate
                else:
                    band[source, target - source + reach] += rate

        for s in range(inner):
            count, entering, onward = min(reach, inner - 1 - s), 0.0, 0.0
            for b in range(border):
                entering += into[s, b]
            for t in range(count):
                onward += band[s, reach + 1 + t]
            total[s] = down[s] + entering + onward
            if not total[s] > _SMALLEST:
                return len(levels) - 1 - k
            mean = 1 / total[s]
            for d in range(count):
                u, share = s + 1 + d, band[s, reach + 1 + d] * mean
                for b in range(border if share > 0.0 else 0):
                    back[u, b] += back[s, b] * share
                share, own, other = band[u, reach - 1 - d] * mean, np.uintp(reach - d), np.uintp(reach + 1)
                if share > 0.0:
                    down[u] += share * down[s]
                    for t in range(count):
                        band[u, own + np.uintp(t)] += share * band[s, other + np.uintp(t)]
                    for b in range(border if entering > 0.0 else 0):
                        into[u, b] += share * into[s, b]
            for c in range(border):
                down[inner + c] += back[s, c] * (down[s] * mean)
                share = into[s, c] * mean
                for b in range(border if share > 0.0 else 0):
                    back[inner + c, b] += back[s, b] * share

        rooted = closed or level == 0
        for b in range(0 if rooted else border):
            tau[inner + b, b] = 1.0
        for c in range(border - rooted):
            s = inner + c
            total[s] = down[s]
            for u in range(s + 1, size):
                total[s] += back[u, c]
            if not total[s] > _SMALLEST:
                return len(levels) - 1 - k
            for b in range(c + 1, border):
                down[inner + b] += back[s, b] * (down[s] / total[s])
            for u in range(s + 1, size):
                share = back[u, c] / total[s]
                for b in range(c + 1, border):
                    back[u, b] += back[s, b] * share
                for b in range(border):
                    tau[u, b] += tau[s, b] * share
        if rooted:
            tau[size - 1, 0] = total[size - 1] = 1.0

        width = 1 if rooted else border
        for s in range(size - 1, -1, -1):
            for c in range(max(s + 1 - inner, 0), border):
                rate = back[s, c]
                for b in range(width if rate > 0.0 else 0):
                    tau[s, b] += tau[inner + c, b] * rate
            for d in range(min(reach, inner - 1 - s)):
                rate = band[s + 1 + d, reach - 1 - d]
                for b in range(width if rate > 0.0 else 0):
                    tau[s, b] += tau[s + 1 + d, b] * rate
            mean = 1 / total[s]
            for b in range(width):
                tau[s, b] *= mean
        above = tau
    return len(levels)


@compiled
def climb(moves: Indices, rates: Floats, first: int, times: Floats, joint: Floats, exponents: Indices) -> None:
    """Fill `joint` from level `first`. Each level is scaled by `2^-exponents[level]`, as they span many decades."""
    size, border = times.shape[1:]
    flows = np.empty(border)
    for level in range(first, first + len(times)):
        flows[:] = 0.0
        flows[0] = level == 0
        for m in range(len(moves)):
            if moves[m, FIRST] < level <= moves[m, LAST] + 1:
                flow = joint[level - 1, moves[m, SOURCE]] * rates[level - 1, moves[m, RATE]]
                flows[moves[m, TARGET] - size + border] += flow
        for phase in range(size):
            for b in range(border):
                joint[level, phase] += times[level - first, phase, b] * flows[b]
        mass = joint[level].sum()
        shift = int(np.log2(mass)) if _SMALLEST < mass < 1 / _SMALLEST else 0
        joint[level] *= 2.0**-shift if _SMALLEST < mass < 1 / _SMALLEST else np.nan
        exponents[level] = shift + (exponents[level - 1] if level else 0)
