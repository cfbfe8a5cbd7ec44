"""The diffusion's stationary law: exp(integral of 2 a / b) / b over the levels, by Chebyshev series on panels."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from orbitq.codegen.runtime.numbers import Floats, Number, require
from orbitq.codegen.runtime.panels import chebyshev_nodes
from orbitq.codegen.runtime.roots import Roots

DENSITY_DEGREE = 20
NEGLIGIBLE, NOTHING = -45, -800
"""Exponents, from the peak's, below which a level adds nothing to the total, and is 0 as a float."""


@cache
def integrator() -> tuple[Number, Number]:
    """Matrices that take a series to that of its integral from -1, and to the values of that at the nodes."""
    series = chebyshev.chebint(np.eye(DENSITY_DEGREE + 1), lbnd=-1).T
    return series, series @ chebyshev.chebvander(chebyshev_nodes(DENSITY_DEGREE)[0], DENSITY_DEGREE + 1).T


class DiffusionLaw:
    """`sigma` is the place of the retrial rate among the parameters."""

    def __init__(self, roots: Roots, sigma: int) -> None:
        self.roots, self.sigma = roots, sigma

    def _series(self, starts: Floats, widths: Floats, point: tuple[float, ...]) -> Floats:
        """Those of 2 a / b and of log b, on each panel."""
        nodes, transform = chebyshev_nodes(DENSITY_DEGREE)
        x = point[self.sigma] * (starts[:, None] + widths[:, None] * (1 + nodes) / 2)
        a, b = self.roots.motion.both([x.ravel(), *point], x.size).reshape(2, *x.shape)
        require(b > 0, "the diffusion b(0) is 0, so the density has no value at 0")
        return np.stack([2 * a / b, np.log(b)], axis=1) @ transform  # type: ignore[no-any-return]

    def _last_mode(self, point: tuple[float, ...]) -> float:
        """A level beyond which the density only falls."""
        ends, _, far = self.roots.brackets(point, 1)
        is_plain = ends[1, 0] > 0 and far[0] < -1e-5 * max(point)
        return float((ends[1, 0] if is_plain else max(self.roots.stable(*point), default=0.0)) / point[self.sigma])

    def _panels(self, top: float, point: tuple[float, ...]) -> tuple[Floats, Floats, Floats, Floats]:
        """Each panel's start, its width, the series of the exponent on it, and the greatest exponent there.

        Panels are halved until their series die away and, near the peak, the exponent changes little across them.
        It is summed outward from the peak, as it can reach 1e5. Further panels are added until the density is gone.
        """
        mode = self._last_mode(point)
        require(mode < 4e7, "the law has more than 2e7 levels")
        edges = np.append(0, 2.0 ** np.arange(1, np.log2(max(16 * mode + 512, min(top, 1e4 * mode))) + 1))
        starts, widths = edges[:-1], np.diff(edges)
        series = self._series(starts, widths, point)
        to_series, to_values = integrator()
        while True:
            rises = series[:, 0] @ to_values * (widths / 2)[:, None]
            whole = rises[:, -1]
            peak = int((np.cumsum(whole) - whole + rises.max(axis=1)).argmax())
            bases = np.concatenate([-np.cumsum(whole[:peak][::-1])[::-1], [0], np.cumsum(whole[peak:-1])])
            bases -= rises[peak].max()
            tops, end = bases + rises.max(axis=1), starts[-1] + widths[-1]
            tails, sizes = abs(series[..., -3:]).max(axis=2), np.maximum(abs(series[..., 0]), 1)
            is_rough = tails[:, 0] > 4e-14 * np.maximum(sizes[:, 0], 1 / widths)
            is_rough |= (tails[:, 1] > 4e-14 * sizes[:, 1]) & (widths > 1)  # a short panel has levels at its ends only
            is_steep = (np.ptp(rises, axis=1) > 200) & (tops > NEGLIGIBLE) & (widths > 1)
            split = (is_rough | is_steep) & (widths > 1e-15 * np.maximum(starts, 1))
            is_open = bases[-1] + whole[-1] > (NOTHING if end < top else NEGLIGIBLE - np.log(end))
            if not split.any() and not is_open:
                exponent = series[:, 0] @ to_series * (widths / 2)[:, None]
                exponent[:, :-1] -= series[:, 1]
                exponent[:, 0] += bases + series[peak, 1, 0]
                return starts, widths, exponent, tops + series[peak, 1, 0] - series[:, 1, 0]
            require(not is_open or end < 1e9, "the law has more than 2e7 levels")
            halves, further = widths[split] / 2, end * 2.0 ** np.arange(3 * is_open)
            new = np.concatenate([starts[split], starts[split] + halves, further])
            spans = np.concatenate([halves, halves, further])
            order = np.argsort(np.append(starts[~split], new))
            starts, widths = np.append(starts[~split], new)[order], np.append(widths[~split], spans)[order]
            series = np.concatenate([series[~split], self._series(new, spans, point)])[order]

    def __call__(self, levels: Floats, *point: float) -> Floats:
        starts, widths, exponent, tops = self._panels(levels.max(), point)
        by_degree = np.ascontiguousarray(exponent.T)

        def log_mass(at: Floats) -> Floats:
            """By Clenshaw's recurrence."""
            panel = np.searchsorted(starts, at, "right") - 1
            twice = 4 * (at - starts[panel]) / widths[panel] - 2
            value = before = 0.0 * at
            for coefficient in by_degree[:0:-1]:
                value, before = coefficient[panel] + twice * value - before, value
            return by_degree[0][panel] + twice / 2 * value - before  # type: ignore[no-any-return]

        ends = starts + widths
        bulk = tops + np.log(ends[-1]) > NEGLIGIBLE
        first, end = np.ceil(starts[bulk][0]), np.ceil(ends[bulk][-1])
        require(end - first < 7e7, "the law has more than 2e7 levels")
        logs = np.concatenate([log_mass(np.arange(k, min(k + 30_000, end))) for k in np.arange(first, end, 30_000)])
        found = logs[(levels - first).clip(0, len(logs) - 1).astype(int)]
        if (outside := (levels < first) | (levels >= end)).any():
            far = levels[outside]
            found[outside] = np.where(far <= ends[-1], log_mass(np.minimum(far, ends[-1])), -np.inf)
        return np.exp(found - logs.max()) / np.exp(logs - logs.max()).sum()  # type: ignore[no-any-return]
