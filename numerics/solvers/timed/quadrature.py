"""`exp(A t)` integrated against a law, for a small generator whose rates may differ by a hundred decades."""

from typing import NamedTuple

import numpy as np

from orbitq.language.errors import LimitError
from orbitq.language.laws.bounded import Deterministic
from orbitq.numerics.durations import PEAK, Duration, mean_in_doubles
from orbitq.numerics.solvers.kernel import Floats


class Accuracy(NamedTuple):
    """Gauss's nodes in each panel, and the binary digits that are kept of a time and of the law's tails."""

    nodes: int
    bits: int


FULL, ROUGH = Accuracy(12, 53), Accuracy(3, 16)
_NARROW = 1e-8
"""With a smaller relative deviation, doubles cannot tell the transform from that of a constant time."""


def time_integrals(duration: Duration, rates: Floats, accuracy: Accuracy) -> tuple[Floats, Floats]:
    """The integrals against `dB(t)` and `(1 - B(t)) dt`. The last column of `rates` leads out of the states."""
    size = len(rates)
    rates = np.vstack([rates, np.zeros(size + 1)])
    np.fill_diagonal(rates, 0)
    with np.errstate(all="ignore"):
        times, ending, staying = _rule(duration, rates.sum(axis=1).max(), accuracy)
    mass, mean = ending.sum(), staying.sum()
    slack = 1e-6 if accuracy == FULL else 0.5
    has_mean = np.isfinite(mean) and (duration.moments_below <= 1 or abs(mean / duration.mean - 1) < slack)
    if not (abs(mass - 1) < slack and has_mean):
        cause = f"this {duration.exact.name} law is too extreme to be integrated in double precision"
        raise LimitError(duration.exact.place, cause, "Use a less extreme law.")
    ending = ending / mass
    if size == 1:
        chances = np.exp(-rates[0, 1] * times)[:, None, None]
    else:
        chances = _exponentials(rates, times, accuracy.bits)[:, :-1, :-1]
    return np.tensordot(ending, chances, 1), np.tensordot(staying, chances, 1)


def _rule(duration: Duration, fastest: float, accuracy: Accuracy) -> tuple[Floats, Floats, Floats]:
    """Times and the two sets of weights: Gauss's rule in log t, with what lies outside it put at its ends."""
    law, mean = duration.double, mean_in_doubles(duration.mean, duration.exact.place)
    if (spread := law.spread()) is not None and spread < _NARROW:
        law, spread = Deterministic({"time": mean}, law.place), None
    nodes, weights = np.polynomial.legendre.leggauss(accuracy.nodes)
    scale = mean if mean < np.inf else law.kinks()[0]
    longest = scale * 2.0
    while longest < 1e40 * scale and law.survival(np.array([longest]))[0] > 4.0**-accuracy.bits:
        longest *= 2 if longest < 1e3 * scale else 1e3
    quickest = 1 / max(fastest, 1 / scale)
    edges = list(quickest * 4.0 ** np.arange(-accuracy.bits // 2, -2))
    edges += list(np.geomspace(quickest / 16, longest, int(1.5 * np.log2(16 * longest / quickest)) + 2))
    edges += [kink for kink in law.kinks() if kink > 0]
    if spread is not None and spread < 1:
        edges += [time for time in scale * np.exp(spread * PEAK) if time < longest]
    logs = np.log(np.unique(edges))
    half = np.diff(logs)[:, None] / 2
    times = np.exp(logs[:-1, None] + half * (1 + nodes)).ravel()
    widths = (half * weights).ravel() * times
    staying = widths * law.survival(times)
    if law.long_tail and mean < np.inf:
        staying[-1] += max(mean - staying.sum(), 0)
    if (density := law.density(times)) is None:
        return np.append(times, mean), np.append(0 * times, 1), np.append(staying, 0)
    ending = widths * density
    first, second = ending[: 2 * len(nodes)].reshape(2, -1).sum(axis=1)
    if (early := 1 - law.survival(np.exp(logs[:1]))[0]) > 1e-6:
        ending[0] += early
    elif second > first:  # near 0 the density is a power
        ending[0] += first * (first / (second - first))
    ending[-1] += law.survival(np.array([longest]))[0]
    return times, ending, staying


def _exponentials(rates: Floats, times: Floats, bits: int) -> Floats:
    """Each is a product of `exp(A 2^k)` over the binary digits of its time. Rows are kept at a sum of 1."""
    fractions, exponents = np.frexp(times)
    digits, exponents = np.ldexp(fractions, bits).astype(np.int64), exponents - bits
    lowest, same = int(exponents.min()), np.eye(len(rates))
    power, result = same + np.ldexp(rates, lowest), np.tile(same, (len(times), 1, 1))
    for k in range(lowest, int(exponents.max()) + bits):
        power /= power.sum(axis=1, keepdims=True)
        power[power < 1e-150] = 0
        place = k - exponents
        which = np.flatnonzero((place >= 0) & (digits >> place.clip(0, bits) & 1 == 1))
        result[which] = (result[which].reshape(-1, len(rates)) @ power).reshape(-1, *power.shape)
        power = power @ power
    return result
