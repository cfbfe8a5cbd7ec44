"""Decide at given values whether a model with several counters is stable, from its rates alone."""

from collections.abc import Iterable

import numpy as np

from orbitq.language.errors import LimitError
from orbitq.language.expressions.tree import Apply, calls, names
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.solvers.counters.far import FAR, MAX_PHASES, UndecidedError, frozen_drift, induced_drift
from orbitq.numerics.solvers.counters.judgement import Finding
from orbitq.numerics.solvers.counters.judgement import Judgement as Judgement
from orbitq.numerics.solvers.counters.lyapunov import by_lyapunov
from orbitq.numerics.solvers.counters.rays import ZERO, Ray, along_axis, rays, reach_of
from orbitq.numerics.solvers.counters.rules import Rules
from orbitq.numerics.solvers.counters.sketch import Sketch, grid_points, horizon, marked_levels
from orbitq.numerics.solvers.counters.space import Space
from orbitq.numerics.solvers.counters.truncation import Region, check_start, points_reached
from orbitq.numerics.solvers.kernel import Floats

_WIDE = 24
"""A bounded variable with more values than this gets cutoffs, as a counter does."""
_MAX_AXES = 7
_UNREACHED = "the counters fail to drift back only in a direction that they may never take"


def judge(model: Model, parameters: Parameters) -> Judgement:
    try:
        return judge_sketch(sketch_of(Rules(model, parameters))).judgement
    except LimitError as error:
        return Judgement(None, error.cause)


def sketch_of(rules: Rules) -> Sketch:
    """Raise the error of a faulty transition that is met near the start."""
    space = Space(rules, np.flatnonzero(rules.high - rules.low >= _WIDE).tolist())
    if len(space.axes) > _MAX_AXES:
        cause = f"{len(space.axes)} variables range far, and the exact solver takes at most {_MAX_AXES}"
        raise LimitError(rules.model.place("state"), cause, "Use `orbitq simulate`.")
    sketch = Sketch.of(space)
    if any(sketch.reached[fault.states].any() for fault in sketch.faults):
        check_start(space)
    return sketch


def judge_sketch(sketch: Sketch) -> Finding:
    space, rules = sketch.space, sketch.space.rules
    unbounded = [space.axes[axis] for axis in sketch.unbounded()]
    if not unbounded:
        return Finding.of(True, "the guards and rates keep every counter bounded")
    if horizon(space) > 1e10:
        return Finding.of(None, "the model's numbers span too many orders of magnitude")
    if _creeps(rules):
        return Finding.of(None, "a rate changes very slowly with a counter")
    if unbounded != space.axes:
        space = Space(rules, unbounded)
        corners = [marked_levels(space, axis, np.array([0, 1, FAR]), 3) for axis in range(len(unbounded))]
        space.discover(grid_points(corners), 10 * MAX_PHASES)
        if space.width > 10 * MAX_PHASES:
            return Finding.of(None, "there are too many phases")
    obstacles = []
    for method in (_by_rays, by_lyapunov) if len(unbounded) < 3 else (by_lyapunov, _by_saturation):
        try:
            return method(space, horizon(space))
        except UndecidedError as error:
            obstacles.append(str(error))
    return Finding.of(None, obstacles[0])


def _creeps(rules: Rules) -> bool:
    """A logarithm or a small power of a counter has not shown its effect even at a very high level."""

    def is_slow(call: Apply) -> bool:
        if call.op == "log":
            return True
        return not isinstance(call.args[1], str | Apply) and -0.5 < call.args[1] < 0.5

    parts = (call for node in rules.expressions for call in calls(node, "log", "^"))
    return any(is_slow(call) for call in parts if names(call.args[0]) & set(rules.model.open_ended))


def _by_rays(space: Space, horizon: float) -> Finding:
    def found(far: float) -> Iterable[Ray | UndecidedError]:
        return rays(space, far, horizon) if len(space.axes) == 2 else [along_axis(space, 0, far)]

    seen, obstacles = [], []
    for ray in found(FAR):
        if isinstance(ray, UndecidedError):
            obstacles.append(ray)
        elif ray.share > -ZERO and not _leads_along(space, ray.direction):
            obstacles.append(UndecidedError(_UNREACHED))
        elif ray.share > ZERO and ray.attracts:
            trend = "ever faster" if ray.speed > 1e-6 * FAR else f"by {ray.speed:.6g} in a unit of time"
            return Finding.of(False, f"{ray.where} grows {trend}")
        else:
            seen.append(ray)
    if obstacles or not seen:
        raise obstacles[0] if obstacles else UndecidedError("the drift shows no direction in which the counters settle")
    worst = max(seen, key=lambda ray: ray.share)
    if worst.share < -ZERO:
        return Finding.of(True, "in every way in which the counters can be large, they drift back", -worst.share)
    if not worst.attracts:
        raise UndecidedError("the counters drift outward only along a direction that they tend to leave")
    if worst.traffic > 1e-6 * FAR:
        raise UndecidedError(f"{worst.where} moves both ways at rates that grow and all but cancel")
    # At the critical load a drift that fades like 1/x could still hold the queue. It would show at a lower level.
    nearer = [ray for ray in found(1e4 * horizon) if isinstance(ray, Ray) and ray.attracts]
    if any(abs(ray.share) < ZERO / 100 for ray in nearer):
        return Finding.of(False, f"{worst.where} has no downward drift")
    if nearer and all(ray.share < 0 for ray in nearer):
        raise UndecidedError(f"{worst.where} has a downward drift that fades away")
    return Finding.of(None, f"the load is critical: {worst.where} has no downward drift in the limit", 0)


def _leads_along(space: Space, direction: Floats) -> bool:
    """Whether the moves lead from the start in about this direction. Counters may be tied, as by `a <= b`."""
    axes = len(space.axes)
    side = 2 * max(reach_of(space, axis) for axis in range(axes)) + 24
    side = max(min(side, int((200_000 / space.width) ** (1 / axes))), 2)
    points = points_reached(space, Region.box(space.low, space.low + side)) - space.low[:, None]
    points = points[:, points.max(axis=0) >= side / 2]
    misses = abs(points / points.sum(axis=0) - (direction / direction.sum())[:, None]).max(axis=0, initial=0)
    return bool((misses < 0.15).any())


def _by_saturation(space: Space, horizon: float) -> Finding:
    """Unstable if all the counters, or all but one, grow once they are large, whatever their proportions."""
    axes = len(space.axes)
    bases = FAR / 2 ** np.array([np.arange(axes), np.arange(axes)[::-1], np.zeros(axes)])
    for free in (None, *range(axes)):
        held = [axis for axis in range(axes) if axis != free]
        if free is None:
            shares = frozen_drift(space, bases.T).shares.T
            falling = shares[0] < -ZERO
        elif falling[free]:
            step = np.eye(axes)[free]
            lines = np.where(step, space.low, bases)
            if frozen_drift(space, (lines + FAR**0.5 * step).T).shares[free].max() > -ZERO:
                continue  # it falls only once it is as large as the others, so it has no law of its own
            shares = np.array([induced_drift(space, b, step, step, reach_of(space, free), False).shares for b in lines])
        else:
            continue
        if shares[:, held].min() > ZERO and np.ptp(shares[:, held], axis=0).max() < ZERO:
            if not _leads_along(space, np.isin(range(axes), held).astype(float)):
                raise UndecidedError(_UNREACHED)
            return Finding.of(False, f"once {' and '.join(space.names[k] for k in held)} are large, they all grow")
    raise UndecidedError("no induced chain shows growth")
