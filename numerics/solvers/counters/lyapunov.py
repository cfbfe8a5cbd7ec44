"""Linear Lyapunov functions `V = w x + h(phase)`, found by linear programming.

The queue is stable if w > 0 and V drifts down wherever a counter is large. It is unstable if w >= 0, jumps are
bounded, and V drifts up wherever a counter that it counts is large. A workload is such a function. The drift is
taken at the corners of the pieces that the thresholds make, which settles it for rates that are linear on each.

Where a queue can idle while another is long, as in a network, it takes a quadratic function.
"""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy.sparse import bmat, csr_matrix, diags, hstack

from orbitq.numerics.solvers.counters.far import FAR, UndecidedError, frozen_drift
from orbitq.numerics.solvers.counters.judgement import Finding
from orbitq.numerics.solvers.counters.sketch import Sketch, marked_levels
from orbitq.numerics.solvers.counters.space import Space
from orbitq.numerics.solvers.kernel import Floats

_MAX_STATES = 300_000
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class _Corners:
    """Row s of `changes`, times (w, h), is the drift of V in state s over the rate of leaving it."""

    def __init__(self, space: Space, horizon: float) -> None:
        axes = len(space.axes)
        distances = np.array([0, 1, 2, 2 * horizon, FAR / 16, FAR / 4, FAR] if axes < 5 else [0, 1, FAR / 4, FAR])
        levels = [marked_levels(space, axis, distances, 20) for axis in range(axes)]
        if np.prod([float(len(own)) for own in levels]) * space.width > _MAX_STATES:
            raise UndecidedError("there are too many counters and phases to search for a Lyapunov function")
        sketch = Sketch(space, levels)
        width, size = sketch.width, len(sketch.reached)
        (sources, rates, _, phases), jumps = sketch.edges, sketch.jumps
        self.is_bounded = abs(jumps[:, sketch.reached[sources]]).max(initial=0) < 1e6
        jumps = jumps.clip(min=-1e6)  # a longer fall only helps
        shares = rates / np.bincount(sources, rates)[sources]
        moved = np.array([np.bincount(sources, shares * row, size) for row in jumps]).T
        shares = shares * (phases != sources % width)
        entered, left = (csr_matrix((shares, (sources, to)), (size, width)) for to in (phases, sources % width))
        self.axes, self.changes = axes, hstack([csr_matrix(moved), entered - left], format="csr")
        self.is_large = np.repeat(sketch.points > FAR / 32, width, axis=1) & sketch.reached
        if any(self.is_large[:, fault.states].any() for fault in sketch.faults):
            raise UndecidedError("a rate or an update is not valid at very high levels")

    def weights(self, counted: tuple[int, ...], sign: int) -> Floats | None:
        """Those of a linear function of the `counted` axes whose drift has this sign."""
        bounds = [(1e-6, 1.0) if axis in counted else (0, 0) for axis in range(self.axes)]
        found = _negative(-sign * self.changes[self.is_large[list(counted)].any(axis=0)], bounds)
        return None if found is None else found[: self.axes] / found[: self.axes].max()

    def has_quadratic(self) -> bool:
        """The drift of `x A x / 2 + x h(phase)` is, to its leading order, the sum of each x_k times a linear one's."""
        pairs = list(combinations_with_replacement(range(self.axes), 2))
        blocks = []
        for axis, is_large in enumerate(self.is_large):
            own = self.changes[is_large]
            row = [[sorted((axis, other)) == list(pair) for pair in pairs] for other in range(self.axes)]
            offsets = [own[:, self.axes :] if other == axis else None for other in range(self.axes)]
            blocks.append([own[:, : self.axes] @ csr_matrix(np.array(row, float)), *offsets])
        return _negative(bmat(blocks, "csr"), [(1e-6 * (one == other), 1) for one, other in pairs]) is not None


def _negative(rows: csr_matrix, bounds: Sequence[tuple[float, float]]) -> Floats | None:
    """A vector whose product with every row is negative. Its first entries have these bounds."""
    from scipy.optimize import linprog

    rows = diags(1 / np.maximum(abs(rows).max(axis=1).toarray().ravel(), 1e-300)) @ rows
    marks = rows @ np.random.default_rng(0).random(rows.shape[1])
    distinct = rows[np.unique(marks.round(9), return_index=True)[1]]
    table, margin = hstack([distinct, np.ones((distinct.shape[0], 1))]), np.append(np.zeros(rows.shape[1]), -1)
    for most in (1e6, 10):  # near the threshold, the rounding of needlessly large entries hides the margin
        limits = [*bounds, *[(-most, most)] * (rows.shape[1] - len(bounds)), (None, 1)]
        found = linprog(margin, table, np.zeros(distinct.shape[0]), bounds=limits, options=_TOLERANCES).x
        if found is None or found[-1] <= 0:
            break
        if (rows @ found[:-1] < -1e-12 * (abs(rows) @ abs(found[:-1]))).all():
            return np.asarray(found[:-1])
    return None


def _pull(space: Space, weights: Floats) -> float:
    """The drift of the weighted sum over its traffic, at its strongest where all the counters are large."""
    try:
        drift = frozen_drift(space, FAR / 16 ** (1 - np.eye(len(weights))))
    except UndecidedError:
        return 1
    if drift.traffic.max() > FAR**0.75:  # under rates that grow, a weak drift need not mean a long tail
        return 1
    return float(np.max(abs(weights @ drift.net[:-1]) / (weights @ drift.traffic[:-1] + 1e-300))) or 1


def by_lyapunov(space: Space, horizon: float) -> Finding:
    corners, every = _Corners(space, horizon), tuple(range(len(space.axes)))

    def total(weights: Floats) -> str:
        terms = [f"{weight:.3g} {name}" for weight, name in zip(weights, space.names, strict=True) if weight]
        return " + ".join(term.removeprefix("1 ") for term in terms)

    if (weights := corners.weights(every, -1)) is not None:
        return Finding.of(True, f"{total(weights)} drifts down whenever it is large", _pull(space, weights))
    if corners.is_bounded and corners.has_quadratic():
        return Finding.of(True, "a quadratic function of the counters drifts down whenever it is large")
    sizes = sorted({1, 2, len(every) - 1, len(every)} - {0}, reverse=True) if corners.is_bounded else []
    for counted in (chosen for size in sizes for chosen in combinations(every, size)):
        if (weights := corners.weights(counted, 1)) is not None:
            return Finding.of(False, f"{total(weights)} drifts up whenever it is large")
    raise UndecidedError("no weighted sum of the counters drifts one way wherever it is large")
