"""`exp(A t)` integrated against a law, for a small generator whose rates may differ by a hundred decades."""

import numpy as np

from orbitq.numerics.durations import Duration
from orbitq.numerics.solvers.kernel import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_BITS = 53


def time_integrals(duration: Duration, rates: Floats) -> tuple[Floats, Floats]:
    """The integrals against `dB(t)` and `(1 - B(t)) dt`. The last column of `rates` leads out of the states."""
    size = len(rates)
    rates = np.vstack([rates, np.zeros(size + 1)])
    np.fill_diagonal(rates, 0)
    times, ending, staying = _rule(duration, rates.sum(axis=1).max())
    chances = np.exp(-rates[0, 1] * times)[:, None, None] if size == 1 else _exponentials(rates, times)[:, :-1, :-1]
    return np.tensordot(ending, chances, 1), np.tensordot(staying, chances, 1)


def _rule(duration: Duration, fastest: float) -> tuple[Floats, Floats, Floats]:
    """Times and the two sets of weights: Gauss's rule in log t, with what lies outside it put at its ends."""
    law, mean = duration.double, float(duration.mean)
    scale = mean if mean < np.inf else law.kinks()[0]
    longest = scale * 2.0
    while longest < 1e40 * scale and law.survival(np.array([longest]))[0] > 1e-30:
        longest *= 2 if longest < 1e3 * scale else 1e3
    quickest = 1 / max(fastest, 1 / scale)
    edges = [*quickest * 4.0 ** np.arange(-26, -2), *np.geomspace(quickest / 16, longest, _panels(longest / quickest))]
    edges += [kink for kink in law.kinks() if kink > 0]
    if (spread := law.spread()) is not None and spread < 1:
        edges += [time for time in scale * np.exp(spread * np.arange(-14, 15)) if time < longest]
    logs = np.log(np.unique(edges))
    half = np.diff(logs)[:, None] / 2
    times = np.exp(logs[:-1, None] + half * (1 + _NODES)).ravel()
    widths = (half * _WEIGHTS).ravel() * times
    staying = widths * law.survival(times)
    if law.long_tail and mean < np.inf:
        staying[-1] += max(mean - staying.sum(), 0)
    if (density := law.density(times)) is None:
        return np.append(times, mean), np.append(0 * times, 1), np.append(staying, 0)
    ending = widths * density
    first, second = ending[: 2 * len(_NODES)].reshape(2, -1).sum(axis=1)
    if second > first:  # near 0 the density is a power
        ending[0] += first * (first / (second - first))
    ending[-1] += law.survival(np.array([longest]))[0]
    return times, ending / ending.sum(), staying


def _panels(ratio: float) -> int:
    return int(np.log2(16 * ratio) * 1.5) + 2


def _exponentials(rates: Floats, times: Floats) -> Floats:
    """Each is a product of `exp(A 2^k)` over the binary digits of its time. Rows are kept at a sum of 1."""
    fractions, exponents = np.frexp(times)
    digits, exponents = np.ldexp(fractions, _BITS).astype(np.int64), exponents - _BITS
    lowest, same = int(exponents.min()), np.eye(len(rates))
    power, result = same + np.ldexp(rates, lowest), np.tile(same, (len(times), 1, 1))
    for k in range(lowest, int(exponents.max()) + _BITS):
        power /= power.sum(axis=1, keepdims=True)
        power[power < 1e-150] = 0
        place = k - exponents
        which = np.flatnonzero((place >= 0) & (digits >> place.clip(0, _BITS) & 1 == 1))
        result[which] = (result[which].reshape(-1, len(rates)) @ power).reshape(-1, *power.shape)
        power = power @ power
    return result
