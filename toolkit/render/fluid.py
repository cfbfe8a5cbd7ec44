"""What `orbitq fluid` prints for several counters, or for a large system."""

from collections.abc import Sequence

import numpy as np

from orbitq.language.scaling import unscaled_counts
from orbitq.numerics.references.fluid.limit import Equilibrium
from orbitq.numerics.solvers.kernel import Floats
from orbitq.render.terminal import paragraph, table
from orbitq.studies.fluid import Fluid

_KINDS = {True: "stable", False: "unstable", None: "undecided"}


def fluid_warnings(fluid: Fluid) -> tuple[str, ...]:
    count = sum(point.stable is True for point in fluid.reference.equilibria)
    text = f"the drift has {count} stable fixed points, so where the path ends depends on its start."
    texts = [*[text] * (count > 1), *unscaled_counts(fluid.model, fluid.parameters, fluid.reference.scaling)]
    return tuple(f"{fluid.model.source}: {text}" for text in texts)


def _point_json(point: Equilibrium) -> dict[str, object]:
    covariance = None if point.covariance is None else point.spread.tolist()
    return {"x": point.centre.tolist(), "stable": point.stable, "covariance": covariance, "kink": point.kink}


def fluid_json(fluid: Fluid, times: Sequence[float], path: Floats) -> dict[str, object]:
    paths = dict(zip(fluid.variables, path.T.tolist(), strict=True))
    return {
        "time": times,
        "x": paths.get(fluid.model.orbit),
        "limit": fluid.limit,
        "size": float(fluid.reference.scaling.size(fluid.parameters)),
        "paths": paths,
        "fixed_points": [_point_json(point) for point in fluid.reference.equilibria],
        "warnings": fluid_warnings(fluid),
    }


def _cells(x: Floats) -> list[str]:
    return [f"{value:.9g}" for value in np.where(abs(x) < 1e-12 * abs(x).max(), 0, x)]


def _legend(fluid: Fluid) -> str:
    scaling = fluid.reference.scaling
    name, is_large = scaling.parameter, fluid.limit == "large_system"
    clock = "t" if scaling.speed else f"t / {name}" if is_large else f"{name} * t"
    moved = ", ".join(other for other in scaling.powers if other != name)
    follow = f" The limit also moves {moved}." if moved else ""
    return f"Each x is its variable {'over' if is_large else 'times'} {name}, and the time is {clock}.{follow}"


def fluid_text(fluid: Fluid, times: Sequence[float], path: Floats) -> str:
    header = [f"x_{name}" for name in fluid.variables]
    rows = [["time", *header], *([f"{t:.6g}", *_cells(x)] for t, x in zip(times, path, strict=True))]
    points = [
        [*_cells(point.centre), _KINDS[point.stable] + (f", on the kink {point.kink}" if point.kink else "")]
        for point in fluid.reference.equilibria
    ]
    ending = ["Fixed points", *table([[*header, ""], *points])] if points else ["No fixed point was found."]
    return "\n".join([*table(rows, 0), "", *ending, "", paragraph(_legend(fluid), 0)])
