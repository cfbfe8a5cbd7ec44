"""Figures of exact results over a grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orbitq.language.errors import ModelError
from orbitq.numerics.solvers.kernel import Floats
from orbitq.render.pictures import new_figure, own_style, tidy
from orbitq.studies.grid import GridSolution, columns

_MOST_LINES = 10
_CROSS: dict[str, Any] = {"color": "grey", "clip_on": False, "label": "no value"}


def draw_measure(result: GridSolution, axes: Axes, measure: str, **style: Any) -> Axes:
    """Lines along the parameter that has the most values, or a map if the other has many too.

    A cross marks a point that has no finite value.
    """
    if not 1 <= len(result.varied) <= 2:
        raise ModelError("plot", f"a grid of {len(result.varied)} parameters cannot be drawn", "Vary one or two.")
    ((label, values),) = columns(result, [measure]).items()
    heights = np.array(values, float)
    heights[~np.isfinite(heights)] = np.nan
    places = {name: np.array([row.parameters[name] for row in result.rows], float) for name in result.varied}
    across, *others = sorted(places, key=lambda name: -len(np.unique(places[name])))
    x, y = places[across], places[others[0]] if others else np.zeros(len(heights))
    missing = np.isnan(heights)
    if len(np.unique(y)) > _MOST_LINES:
        _map(axes, x, y, heights, label, **style)
        axes.plot(x[missing], y[missing], "x", markersize=3, **_CROSS)
        tidy(axes, across, others[0])
        return axes
    for level in np.unique(y):
        own = np.flatnonzero(y == level)[np.argsort(x[y == level])]
        name = f"{others[0]} = {level:.6g}" if others else None
        usual: dict[str, Any] = {"marker": "o", "markersize": 3 if len(own) < 40 else 1.5, "label": name}
        axes.plot(x[own], heights[own], **usual | style)
    if missing.any():
        axes.plot(x[missing], np.zeros(missing.sum()), "x", transform=axes.get_xaxis_transform(), **_CROSS)
    if others or missing.any():
        axes.legend(frameon=False, fontsize=8)
    if (x == x.round()).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    tidy(axes, across, label)
    return axes


def _map(axes: Axes, x: Floats, y: Floats, heights: Floats, label: str, **style: Any) -> None:
    placed = np.isfinite(x) & np.isfinite(y)
    (across, column), (down, line) = (np.unique(values[placed], return_inverse=True) for values in (x, y))
    cells = np.full((len(down), len(across)), np.nan)
    cells[line, column] = heights[placed]
    mesh = axes.pcolormesh(across, down, cells, shading="nearest", **style)
    axes.figure.colorbar(mesh, ax=axes).set_label(label, parse_math=False)


@own_style()
def grid_figure(result: GridSolution, chosen: Sequence[str] = ()) -> Figure:
    """A panel for each chosen result, or else for the orbit's mean and each measure."""
    names = chosen or ["orbit.mean", *next(row for row in result.rows if not row.error).measures]
    lines = (len(names) + 1) // 2
    figure = new_figure(6.6, 1 + 2.4 * lines)
    for k, name in enumerate(names, 1):
        draw_measure(result, figure.add_subplot(lines, min(len(names), 2), k), name)
    return figure
