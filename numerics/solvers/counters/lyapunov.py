"""Linear Lyapunov functions `V = w x + h(phase)`, found by linear programming.

The queue is stable if w > 0 and V drifts down wherever a counter is large. It is unstable if w >= 0, jumps are
bounded, and V drifts up wherever a counter that it counts is large. A workload is such a function. The drift is
taken at the corners of the pieces that the thresholds make, which settles it for rates that are linear on each.
"""

from itertools import combinations

import numpy as np
from scipy.sparse import csr_matrix, diags, hstack

from orbitq.numerics.solvers.counters.far import FAR, UndecidedError
from orbitq.numerics.solvers.counters.judgement import Finding
from orbitq.numerics.solvers.counters.sketch import Sketch, marked_levels
from orbitq.numerics.solvers.counters.space import Space
from orbitq.numerics.solvers.kernel import Floats

_MAX_STATES = 300_000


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
        sources, rates, ends, phases = (np.concatenate(parts, -1) for parts in zip(*sketch.edges, strict=True))
        jumps = ends - sketch.points[:, sources // width]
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
        """Those of a function of the `counted` axes whose drift has this sign."""
        from scipy.optimize import linprog

        changes = -sign * self.changes[self.is_large[list(counted)].any(axis=0)]
        changes = diags(1 / np.maximum(abs(changes).max(axis=1).toarray().ravel(), 1e-300)) @ changes
        marks = changes @ np.random.default_rng(0).random(changes.shape[1])
        distinct = changes[np.unique(marks.round(9), return_index=True)[1]]
        bounds = [(1e-6, 1) if axis in counted else (0, 0) for axis in range(self.axes)]
        bounds += [(-1e6, 1e6)] * (changes.shape[1] - self.axes) + [(None, 1)]
        margin = np.append(np.zeros(changes.shape[1]), -1)
        table = hstack([distinct, np.ones((distinct.shape[0], 1))])
        found = linprog(margin, table, np.zeros(distinct.shape[0]), bounds=bounds)
        if found.x is None or not (changes @ found.x[:-1] < -1e-12 * (abs(changes) @ abs(found.x[:-1]))).all():
            return None
        return np.asarray(found.x[: self.axes] / found.x[: self.axes].max())


def by_lyapunov(space: Space, horizon: float) -> Finding:
    corners, every = _Corners(space, horizon), tuple(range(len(space.axes)))

    def total(weights: Floats) -> str:
        terms = [f"{weight:.3g} {name}" for weight, name in zip(weights, space.names, strict=True) if weight]
        return " + ".join(term.removeprefix("1 ") for term in terms)

    if (weights := corners.weights(every, -1)) is not None:
        return Finding.of(True, f"{total(weights)} drifts down whenever it is large")
    sizes = sorted({1, 2, len(every) - 1, len(every)} - {0}, reverse=True) if corners.is_bounded else []
    for counted in (chosen for size in sizes for chosen in combinations(every, size)):
        if (weights := corners.weights(counted, 1)) is not None:
            return Finding.of(False, f"{total(weights)} drifts up whenever it is large")
    raise UndecidedError("no weighted sum of the counters drifts one way wherever it is large")
