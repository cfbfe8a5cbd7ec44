"""Compiled state reduction of one level at a time, for chains whose orbit moves by at most one.

Phases are numbered with the `border` last: those that an upward move leaves or enters. An excursion
above a level adds rates to the border's rows only, so the other rows keep their band. Row u of
`band` holds the rate from u to t at `t - u + reach`. Nothing is ever subtracted.
"""

import numpy as np

from orbitq.language.chains.graph import Indices
from orbitq.numerics.compiled.kernels import add_multiple
from orbitq.numerics.compiled.native import native
from orbitq.numerics.solvers.kernel import Floats

SOURCE, TARGET, JUMP, FIRST, LAST, RATE, SLOT = range(7)
_SMALLEST = 1e-280
_LARGEST = 1e300
"""Rates below this have a finite sum."""
_SUBNORMAL = 2.0**-1022
"""Below this, arithmetic is slow, and a decaying sequence can stick at the last bit."""


@native
def reduce_levels(
    moves: Indices,
    falls: Indices,
    rises: Indices,
    rates: Floats,
    levels: Indices,
    above: Floats,
    times: Floats,
    closed: bool,
    room: Floats,
    band: Floats,
    blocks: Floats,
    sums: Floats,
) -> int:
    """Fill `times[k, phase, b]`: the time in a phase of `levels[k]`, for a unit of time in border phase b just below.

    `rates[k + 1]` are the rates at `levels[k]`. Their first row belongs to the level under the first, and their
    last row and `above` to the level over the last.
    Level 0 has no way down, so `times[k, :, 0]` gets weights in proportion to its law; and so does every
    level if it is `closed`, with the orbit held still. Returns how many levels, from the last, were done.
    `band`, `blocks` and `sums` are parts of `room`, in which each move's rate belongs at its `SLOT`.
    """
    inner, border, reach = len(band), above.shape[1], band.shape[1] // 2
    size = inner + border
    down, means = sums[0], sums[1]
    into, back = blocks[0], blocks[1]  # into[u, b] is the rate u -> b, and back[u, b] is b -> u
    for k in range(len(levels) - 1, -1, -1):
        level, tau, under, here, over = levels[k], times[k], rates[k], rates[k + 1], rates[k + 2]
        room.fill(0.0)
        tau.fill(0.0)
        for m in range(len(moves)):
            if moves[m, FIRST] <= level <= moves[m, LAST]:
                rate = here[np.uintp(moves[m, RATE])]  # an unsigned index is not tested for wrapping round
                if not 0.0 <= rate < _LARGEST:
                    return len(levels) - 1 - k
                room[np.uintp(moves[m, SLOT])] += rate
        for m in range(len(falls)):
            if falls[m, FIRST] <= level + 1 <= falls[m, LAST]:
                source, target = np.uintp(falls[m, SOURCE]), np.uintp(falls[m, TARGET])
                add_multiple(back[target], over[np.uintp(falls[m, RATE])], above[source], border)
        for m in range(len(rises)):
            if rises[m, FIRST] <= level - 1 <= rises[m, LAST]:
                source, target = np.uintp(rises[m, SOURCE] - inner), np.uintp(rises[m, TARGET])
                tau[target, source] += under[np.uintp(rises[m, RATE])]

        for s in range(inner):
            count, entering, onward = min(reach, inner - 1 - s), 0.0, 0.0
            for b in range(border):
                entering += into[s, b]
            for t in range(count):
                onward += band[s, reach + 1 + t]
            leaving = down[s] + entering + onward
            if not leaving > _SMALLEST:
                return len(levels) - 1 - k
            mean = means[s] = 1 / leaving
            for d in range(count):
                u, share = s + 1 + d, band[s, reach + 1 + d] * mean
                if share > 0.0:
                    add_multiple(back[u], share, back[s], border)
                share = band[u, np.uintp(reach - 1 - d)] * mean
                if share > 0.0:
                    down[u] += share * down[s]
                    add_multiple(band[u, reach - d :], share, band[s, reach + 1 :], count)
                    if entering > 0.0:
                        add_multiple(into[u], share, into[s], border)
            add_multiple(down[inner:], down[s] * mean, back[s], border)
            for c in range(border if entering > 0.0 else 0):
                if into[s, c] > 0.0:
                    add_multiple(back[inner + c], into[s, c] * mean, back[s], border)

        rooted = closed or level == 0
        for c in range(border - rooted):
            s, leaving = inner + c, down[inner + c]
            for u in range(s + 1, size):
                leaving += back[u, c]
            if not leaving > _SMALLEST:
                return len(levels) - 1 - k
            mean = means[s] = 1 / leaving
            for b in range(c + 1, border):
                down[inner + b] += back[s, b] * (down[s] * mean)
            for u in range(s + 1, size):
                share = back[u, c] * mean
                add_multiple(back[u], share, back[s], border)  # columns up to c are not read again
                add_multiple(tau[u], share, tau[s], border)
        if rooted:
            tau[size - 1, 0] = means[size - 1] = 1.0

        width = 1 if rooted else border
        for s in range(size - 1, -1, -1):
            for b in range(width):
                time = tau[s, b] * means[s]
                tau[s, b] = 0.0 if time < _SUBNORMAL else time
            if s >= inner:
                for u in range(s):
                    add_multiple(tau[u], back[u, s - inner], tau[s], width)
            else:
                for d in range(min(reach, s)):
                    rate = band[s, np.uintp(reach - 1 - d)]
                    if rate > 0.0:
                        add_multiple(tau[np.uintp(s - 1 - d)], rate, tau[s], width)
        above = tau
    return len(levels)


@native
def climb(first: int, times: Floats, joint: Floats, exponents: Indices) -> int:
    """Fill `joint` from level `first`. Each level is scaled by `2^-exponents[level]`, as they span many decades.

    Returns how many levels were done.
    """
    size, border = times.shape[1:]
    for level in range(first, first + len(times)):
        tau, row, below = times[level - first], joint[level], joint[level - 1, size - border :]
        mass = 0.0
        for phase in range(size):
            weight = 0.0 if level else tau[phase, 0]
            for b in range(border if level else 0):
                weight += tau[phase, b] * below[b]
            row[phase] = weight
            mass += weight
        if not _SMALLEST < mass < 1 / _SMALLEST:
            return level - first
        shift, scale = 0, 1.0
        while mass * scale > 2.0:
            shift, scale = shift + 1, scale / 2
        while mass * scale < 0.5:
            shift, scale = shift - 1, scale * 2
        for phase in range(size):
            row[phase] *= scale
        exponents[level] = shift + (exponents[level - 1] if level else 0)
    return len(times)
