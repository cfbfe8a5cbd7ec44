"""Where the scaled orbit settles: the roots of the drift, and the Gaussian variance at the stable one."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache, partial

import numpy as np

from orbitq.codegen.runtime.closed import Closed, Domain, each_point
from orbitq.codegen.runtime.motion import Motion
from orbitq.codegen.runtime.numbers import UNDEFINED, Columns, Floats, Number, flattened, in_decimals, require, some
from orbitq.codegen.runtime.process import BLUR_ROW, DIFFUSION_ROW, DRIFT_ROW, SLOPE_ROW, TRAFFIC_ROW

PER_DECADE = 12


def bracketed_root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-300, rtol=1e-15, maxiter=1000))


def scales(columns: Columns) -> tuple[Number, Number]:
    """The least and the greatest size among the parameters that are not zero."""
    sizes = abs(np.array(np.broadcast_arrays(*columns)))
    return np.where(sizes > 0, sizes, np.inf).min(axis=0), sizes.max(axis=0)


def nears_zero(values: Floats) -> Floats:
    """At each inner point of a grid, whether the drift turns back from zero there. Two roots may hide beside it."""
    signs, size = values > 0, abs(values)
    is_level = (signs[:-2] == signs[2:]) & (signs[1:-1] == signs[2:])
    return is_level & (size[1:-1] < 0.999 * np.minimum(size[:-2], size[2:]))  # type: ignore[no-any-return]


class Roots:
    """`kappa` and `variance` are the closed forms, where there are such."""

    def __init__(
        self, motion: Motion, domain: Domain, kappa: Closed | None = None, variance: Closed | None = None
    ) -> None:
        self.motion, self.domain, self.closed = motion, domain, (kappa, variance)
        self.search = lru_cache(maxsize=64)(self._search)

    def _drifts(self, x: Floats, columns: Columns) -> Floats:
        """The last axis of x runs over the sets of parameters."""
        if x.size == 1 and (closed := self.motion.closed[0]):
            return np.array([closed.at(x.item(), *some(columns, 0))])
        repeats = x.size // x.shape[-1]
        spread = [np.tile(column, repeats) if isinstance(column, np.ndarray) else column for column in columns]
        return self.motion.drifts([x.ravel(), *spread], x.size).reshape(x.shape)

    def brackets(self, columns: Columns, size: int) -> tuple[Floats, Floats, Floats]:
        """Two points around the root, the drift at them, and the drift far out. NaN unless it plainly has one root."""
        low, high = (np.broadcast_to(scale, size) for scale in scales(columns))
        span = np.log(1e8 * high / low)
        steps = np.linspace(0, 1, int(PER_DECADE * span.max() / np.log(10)))
        below, above = np.outer([0, 1e-7, 1e-5], low), np.outer([1e5, 1e6, 1e8], high)
        grid = np.concatenate([below, low / 1e4 * np.exp(np.outer(steps, span)), above])
        values = self._drifts(grid, columns)
        falls = (values[:-1] > 0) != (values[1:] > 0)
        is_plain = (falls.sum(axis=0) == 1) & (values[0] > 0) & ~nears_zero(values).any(axis=0)
        ends = falls.argmax(axis=0) + np.array([[0], [1]]), np.arange(size)
        return np.where(is_plain, grid[ends], np.nan), values[ends], values[-1]

    def _in_doubles(self, columns: Columns, size: int) -> Floats:
        """kappa and the variance, or NaN, and then a kappa that is near enough to be polished.

        The secant method finds it. An elimination there gives the variance, and shows the error of both.
        """
        found, process = np.full((3, size), np.nan), self.motion.process
        if not process or not process.slopes:
            return found
        ends, values, far = self.brackets(columns, size)
        plain = np.flatnonzero(ends[0] >= 0)
        if not len(plain):
            return found
        columns, (low, high), (before, value) = some(columns, plain), ends[:, plain], values[:, plain]
        last, x, is_moving = low, high, low < high
        with np.errstate(all="ignore"):
            for _ in range(12):
                step = np.where(is_moving & (value != before), value * (x - last) / (value - before), 0)
                is_moving &= abs(step * (x - last)) > 1e-18 * x * x
                last, before, x = x, value, (x - step).clip(low, high)
                if not is_moving.any():
                    break
                value = self._drifts(x, columns)
            rows = process.in_doubles([x, *columns], len(x), spread=True, sloped=True)
            traffic, slope = rows[TRAFFIC_ROW], -rows[SLOPE_ROW]
            shift = (abs(rows[DRIFT_ROW]) + 3e-16 * traffic) / (x * slope)
            is_near = (slope > 0) & (shift < 1e-7) & (traffic > 1e-200) & (far[plain] < -1e-5 * traffic)
            is_sound = is_near & (shift < 3e-13)
            found[2, plain] = np.where(is_near, x, np.nan)
            found[0, plain] = np.where(is_sound, x, np.nan)
            found[1, plain] = np.where(
                is_sound & (rows[BLUR_ROW] < 1e-12 * slope), rows[DIFFUSION_ROW] / (2 * slope), np.nan
            )
        return found

    def gaussian(self, columns: Columns, size: int, count: int = 2) -> Floats:
        """kappa and then the variance, or with a `count` of 1, kappa alone."""
        closed = [one for one in self.closed[:count] if one]
        if len(closed) == count:
            return np.array([one.first(columns, size) for one in closed])
        self.domain.check(*columns)
        values = np.empty((count, size))
        for start in range(0, size, 1000):
            piece, block = some(columns, slice(start, start + 1000)), values[:, start : start + 1000]
            found = self._in_doubles(piece, block.shape[1])
            block[:], doubt = found[:count], np.flatnonzero(np.isnan(found[count - 1]))
            if len(doubt):
                carefully = partial(in_decimals, partial(self._carefully, count))
                block[:, doubt] = each_point(carefully, some([found[2], *piece], doubt), len(doubt))
        return values

    def kappas(self, columns: Columns, size: int) -> Floats:
        return self.gaussian(columns, size, 1)[0]  # type: ignore[no-any-return]

    def variances(self, columns: Columns, size: int) -> Floats:
        return self.gaussian(columns, size)[1]  # type: ignore[no-any-return]

    def polished(self, x: Number, *point: Number, steps: int = 2) -> tuple[Number, Number]:
        """The root next to x and the drift's slope, by Newton's method on Decimals."""
        for _ in range(steps):
            value, step = self.motion.exactly(0, x, *point), x / 10**60
            slope = (self.motion.exactly(0, x + step, *point) - value) / step
            x -= value / slope
        return x, slope

    def _carefully(self, count: int, near: Number, *point: Number) -> tuple[Number, ...]:
        if near.is_nan():
            stable = self.stable(*map(np.float64, point))
            require(len(stable) > 0, "the drift has no positive root: the scaled orbit stays at 0")
            require(len(stable) == 1, f"the drift has several stable roots, {stable}: see fixed_points")
            near = Decimal(stable[0])
        kappa, slope = self.polished(near, *point)
        return (kappa, self.motion.exactly(1, kappa, *point) / (-2 * slope)) if count == 2 else (kappa,)

    def stable(self, *point: float) -> list[float]:
        far = float(self.motion.exactly(0, scales(point)[1] * 1e40, *point))
        require(far < 0, "the queue is unstable: the drift is not negative at a large orbit")
        return [x for x, is_stable in self.search(*point) if is_stable]

    def every(self, *parameters: Number) -> list[tuple[float, bool]]:
        self.domain.check(*parameters)
        point = flattened(parameters)[1]
        require(not any(isinstance(one, np.ndarray) for one in point), "fixed_points takes scalar parameters")
        if self.closed[0]:
            found = np.empty((1, 1))
            self.closed[0].in_doubles(point, found)
        else:
            found = self._in_doubles(point, 1)
        return [(float(found[0, 0]), True)] if found[0, 0] > 0 else list(self.search(*point))

    def _search(self, *point: float) -> list[tuple[float, bool]]:
        """Every root, with each sign that matters taken in Decimals."""
        from scipy.optimize import minimize_scalar

        def exact(x: float) -> float:
            value = float(self.motion.exactly(0, x, *point))
            require(value == value, UNDEFINED)
            return value

        low, high = scales(point)
        fine = np.geomspace(low / 1e4, high * 1e4, int(PER_DECADE * np.log10(1e8 * high / low)))
        below, above = fine[0] * 10.0 ** -np.arange(200, 0, -8), fine[-1] * np.logspace(2, 36, 18)
        grid = np.concatenate([below, fine, above])
        values = np.array([*map(exact, below), *self.motion.drifts([fine, *point], len(fine)), *map(exact, above)])
        points = dict(zip(grid.tolist(), values.tolist(), strict=True))
        for k in np.flatnonzero(nears_zero(values)):
            search = {"method": "bounded", "bounds": grid[[k, k + 2]], "options": {"xatol": grid[k] * 1e-9}}
            turn = float(minimize_scalar(lambda x, side: side * exact(x), args=(np.sign(values[k]),), **search).x)
            points[turn] = exact(turn)
        order = sorted(x for x in points if points[x])
        signs = [points[x] > 0 for x in order]
        for n in range(len(order) - 1, 0, -1):  # rounding may have given a float drift the wrong sign
            if signs[n] != signs[n - 1] or n == len(order) - 1:
                signs[n - 1 : n + 1] = [exact(x) > 0 for x in order[n - 1 : n + 1]]
        changes = [k for k in range(len(order) - 1) if signs[k] != signs[k + 1]]
        return [(bracketed_root(exact, order[k], order[k + 1]), signs[k]) for k in changes]
