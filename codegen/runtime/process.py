"""The phase process at many points, each eliminated toward a likely phase so that nothing overflows or cancels."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from orbitq.codegen.runtime.closed import Closed, each_point
from orbitq.codegen.runtime.elimination import Frozen, Moves, frozen, log_weights
from orbitq.codegen.runtime.numbers import UNDEFINED, Columns, Floats, Number, in_decimals, require, some

TRAFFIC_ROW, DRIFT_ROW, DIFFUSION_ROW, SLOPE_ROW, BLUR_ROW, LAW_ROW = range(6)
"""The rows of the results. The phase law takes those from `LAW_ROW` on."""
FEW = 4
"""Up to this many points are quicker as floats than as arrays."""

Kernel: TypeAlias = Callable[[Moves, Floats, Floats, bool, Floats], None]
"""A compiled `fill_rows`."""


def as_rows(found: Frozen) -> list[Number]:
    zero = found.law[0] * 0
    return [found.traffic, found.drift, found.diffusion + zero, found.slope + zero, found.blur + zero, *found.law]


def toward_root(moves: Moves, rates: Floats, slopes: Floats, spread: bool, root: int) -> Floats:
    """The rows at each point, which are NaN where doubles may not be enough."""
    if 1 < rates.shape[1] <= FEW:
        points = range(rates.shape[1])
        return np.hstack([toward_root(moves, rates[:, [k]], slopes[:, [k]], spread, root) for k in points])
    own, changes = (table[:, 0].tolist() if rates.shape[1] == 1 else list(table) for table in (rates, slopes))
    try:
        found = frozen(moves, own, root, spread, changes)
    except ZeroDivisionError:
        return np.full((LAW_ROW + moves.size, 1), np.nan)
    rows = np.array(as_rows(found)).reshape(-1, rates.shape[1])
    is_sound = (found.slack <= 6e-26 * found.diffusion) & np.isfinite(rows.sum(axis=0))
    rows[:, ~is_sound] = np.nan
    return rows


def fill_rows(moves: Moves, rates: Floats, slopes: Floats, spread: bool, rows: Floats) -> None:
    """One root is tried for all: for the diffusion, the likeliest phase at the middle point. Failures get their own."""
    root = int(log_weights(moves, rates[:, rates.shape[1] // 2].tolist()).argmax()) if spread else 0
    rows[:] = toward_root(moves, rates, slopes, spread, root)
    # A weight that underflows could hide a likelier phase beyond it, and an unlikely root blurs the slope.
    left = np.flatnonzero(~(rows[LAW_ROW:].min(axis=0) > 1e-290) | (rows[BLUR_ROW] > 4e-13 * abs(rows[SLOPE_ROW])))
    if len(left) and (rates.shape[1] > 1 or not spread):
        own = rates[:, left]
        logs = log_weights(moves, list(own) if len(left) > 1 else own[:, 0].tolist()).reshape(moves.size, -1)
        while len(left):
            roots = logs.argmax(axis=0)
            root = int(np.sort(roots)[len(left) // 2])
            here = (roots == root) | (logs[root] > logs.max(axis=0) - 1)
            group = left[here]
            rows[:, group] = toward_root(moves, rates[:, group], slopes[:, group], spread, root)
            left, logs = left[~here], logs[:, ~here]


class Process:
    """`rates` gives the rates that `moves` refer to, and `slopes` their derivatives in x."""

    def __init__(self, moves: Moves, rates: Closed, slopes: Closed | None = None, kernel: Kernel = fill_rows) -> None:
        self.moves, self.rates, self.slopes, self.kernel = moves, rates, slopes, kernel
        self.block = max(min(4096, 4_000_000 // len(moves.rows)), 1)

    def in_doubles(self, columns: Columns, size: int, spread: bool, sloped: bool = False) -> Floats:
        """The rows from `TRAFFIC_ROW` on, which are NaN at doubtful points. The diffusion needs `spread`."""
        rates = np.empty((self.rates.count, size))
        slopes = np.empty((self.rates.count if sloped else 0, size))
        self.rates.in_doubles(columns, rates)
        if self.slopes and sloped:
            self.slopes.in_doubles(columns, slopes)
        rows = np.full((LAW_ROW + self.moves.size, size), np.nan)
        with np.errstate(all="ignore"):
            usable = rates.min(axis=0) >= 0
            if usable.all():
                self.kernel(self.moves, rates, slopes, spread, rows)
            elif usable.any():
                part = rows[:, usable]
                self.kernel(self.moves, rates[:, usable], slopes[:, usable], spread, part)
                rows[:, usable] = part
        return rows

    def exactly(self, *point: Number, spread: bool = False) -> Frozen:
        rates = self.rates.exactly(*point)
        require(all(rate.is_finite() for rate in rates), UNDEFINED)
        require(min(rates) >= 0, "a rate is negative")
        with np.errstate(all="ignore"):
            root = int(log_weights(self.moves, [min(float(rate), 1e300) for rate in rates]).argmax())
        found: Frozen = in_decimals(lambda *own: frozen(self.moves, own, root, spread), *rates)
        require(all(share.is_finite() for share in found.law), "the phases do not communicate at these values")
        return found

    def picked(self, wanted: Sequence[int]) -> Callable[[Columns, int], Floats]:
        """A function of columns that gives these rows."""
        spread = DIFFUSION_ROW in wanted

        def exact(*point: Number) -> list[Number]:
            rows = in_decimals(lambda: as_rows(self.exactly(*point, spread=spread)))
            return [rows[k] for k in wanted]

        def compute(columns: Columns, size: int) -> Floats:
            self.rates.domain.check(*columns)
            values = np.empty((len(wanted), size))
            for start in range(0, size, self.block):
                block = values[:, start : start + self.block]
                piece = some(columns, slice(start, start + self.block))
                rows = self.in_doubles(piece, block.shape[1], spread)
                block[:] = rows[list(wanted)]
                doubt = np.flatnonzero(~(rows[TRAFFIC_ROW] > 1e-200))
                if len(doubt):
                    block[:, doubt] = each_point(exact, some(piece, doubt), len(doubt))
            return values

        return compute
