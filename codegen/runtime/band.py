"""The method of `elimination.frozen` as loops over a band matrix, for Numba to compile."""

import numpy as np
from numpy.typing import NDArray

from orbitq.codegen.runtime.numbers import Floats
from orbitq.codegen.runtime.process import BLUR_ROW, DIFFUSION_ROW, DRIFT_ROW, LAW_ROW, SLOPE_ROW, TRAFFIC_ROW


def band_step(k: int, root: int, size: int, reach: int) -> tuple[int, int, int]:
    """The k-th phase to go, and the range of its neighbours that remain. Going from both ends keeps the band."""
    if size - 1 - k > root:
        return size - 1 - k, max(size - 1 - k - reach, 0), size - 1 - k
    phase = k - (size - 1 - root)
    return phase, phase + 1, min(phase + reach, root) + 1


def reduce_band(band: Floats, total: Floats, law: Floats, root: int, reach: int) -> int:
    """`band[u, t - u + reach]` is the rate from u to t. Gives `root`, or a phase that is much likelier."""
    size = len(law)
    for k in range(size - 1):
        s, low, end = band_step(k, root, size, reach)
        leaving = 0.0
        for t in range(low, end):
            leaving += band[s, t - s + reach]
        if not leaving > 1e-200:
            return s
        total[s] = leaving
        for t in range(low, end):
            band[s, t - s + reach] /= leaving
        for u in range(low, end):
            entry = band[u, s - u + reach]
            for t in range(low, end if entry > 0 else low):
                band[u, t - u + reach] += entry * band[s, t - s + reach]
    law[root], best = 1.0, root
    for k in range(size - 2, -1, -1):
        s, low, end = band_step(k, root, size, reach)
        inflow = 0.0
        for u in range(low, end):
            inflow += law[u] * band[u, s - u + reach]
        law[s] = inflow / total[s]
        best = s if law[s] > 1.5 * law[best] else best
        if law[s] > 1e100:
            break
    return best


def reduce_to_likeliest(
    moves: NDArray[np.intp], rates: Floats, band: Floats, total: Floats, law: Floats, root: int
) -> tuple[int, bool]:
    """Reduce toward `root`, and again while a phase is much likelier. Gives the last root, and whether none is."""
    reach = band.shape[1] // 2
    for _ in range(len(law) + 2):
        band.fill(0.0)
        for m in range(len(moves)):
            band[moves[m, 0], moves[m, 1] - moves[m, 0] + reach] += rates[m]
        root, before = reduce_band(band, total, law, root, reach), root
        if root == before:
            return root, True
    return root, False


def accumulate_band(band: Floats, total: Floats, h: Floats, root: int, reach: int) -> None:
    """Turn each phase's rate of gain into what it gains until `root` is reached."""
    size = len(h)
    for k in range(size - 1):
        s, low, end = band_step(k, root, size, reach)
        h[s] /= total[s]
        for u in range(low, end):
            h[u] += band[u, s - u + reach] * h[s]
    h[root] = 0.0
    for k in range(size - 2, -1, -1):
        s, low, end = band_step(k, root, size, reach)
        for t in range(low, end):
            h[s] += band[s, t - s + reach] * h[t]


def fill_by_band(moves: NDArray[np.intp], all_rates: Floats, slopes: Floats, spread: bool, rows: Floats) -> None:
    """Each point starts from the root of the one before. A doubtful point is left as it is."""
    size, root, reach, count = len(rows) - LAW_ROW, 0, 0, len(moves)
    for m in range(count):
        reach = max(reach, abs(moves[m, 0] - moves[m, 1]))
    band, rates = np.empty((size, 2 * reach + 1)), np.empty(count)
    total, law, h, bound = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for point in range(rows.shape[1]):
        for m in range(count):
            rates[m] = all_rates[moves[m, 4], point] * moves[m, 5]
        root, is_found = reduce_to_likeliest(moves, rates, band, total, law, root)
        if not is_found:
            continue
        whole = law.sum()
        plain = kept = drift = diffusion = error = slope = blur = 0.0
        for m in range(count):
            flow = law[moves[m, 0]] * rates[m]
            plain, kept = plain + abs(moves[m, 2]) * flow, kept + abs(moves[m, 3]) * flow
        jump, traffic = (3, kept / whole) if kept < plain else (2, plain / whole)
        for s in range(size):
            law[s], h[s], bound[s] = law[s] / whole, 0.0, traffic
        for m in range(count):
            gain = rates[m] * moves[m, jump]
            drift += law[moves[m, 0]] * gain
            h[moves[m, 0]] += gain
            bound[moves[m, 0]] += abs(gain)
        if spread:
            for s in range(size):
                h[s] -= drift
            accumulate_band(band, total, h, root, reach)
            accumulate_band(band, total, bound, root, reach)
            for m in range(count):
                s, t = moves[m, 0], moves[m, 1]
                flow, step = law[s] * rates[m], moves[m, jump] + (h[t] - h[s])
                slack = 2e-16 * (bound[s] + bound[t]) * (s != t)
                diffusion, error = diffusion + flow * step**2, error + flow * slack * (2 * abs(step) + slack)
                if len(slopes):
                    change = law[s] * slopes[moves[m, 4], point] * moves[m, 5]
                    slope, blur = slope + change * step, blur + abs(change) * (slack + 2e-16 * abs(moves[m, jump]))
        if np.isfinite(traffic + diffusion + slope) and error <= 5e-13 * diffusion:
            rows[TRAFFIC_ROW, point], rows[DRIFT_ROW, point], rows[DIFFUSION_ROW, point] = traffic, drift, diffusion
            rows[SLOPE_ROW, point], rows[BLUR_ROW, point] = slope, blur
            for s in range(size):
                rows[LAW_ROW + s, point] = law[s]
