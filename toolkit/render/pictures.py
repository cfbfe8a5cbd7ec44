"""Matplotlib figures: laws, distances and an optimum."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from orbitq.language.files.atomic import write_atomically
from orbitq.language.files.ownership import MARK, check_picture, sealed_picture
from orbitq.numerics.approximations.discrete import DiscreteLaw
from orbitq.studies.comparison import ACCEPTABLE, Comparison, measured
from orbitq.studies.optimization import Optimum

_SHADES = ListedColormap(["#86c99a", "#cdebd4", "#fdebc8", "#f8c9a4", "#ee9f8f"])


@contextmanager
def own_style() -> Iterator[None]:
    """A user's settings, such as `text.usetex`, are for their own figures, and may not suit ours."""
    with matplotlib.style.context(["default", {"svg.hashsalt": "orbitq"}]):
        yield


def new_figure(width: float = 6.6, height: float = 3.4) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


@own_style()
def image(figure: Figure, suffix: str) -> bytes:
    """The same figure always gives the same bytes, and they carry our mark."""
    stream = io.BytesIO()
    metadata = {".png": {"Software": MARK}, ".svg": {"Creator": MARK, "Date": None}}.get(suffix)
    figure.savefig(stream, format=suffix[1:], dpi=150, metadata=metadata or {"Creator": MARK, "CreationDate": None})
    return stream.getvalue()


def save(figure: Figure, path: Path) -> None:
    check_picture(path)
    suffix = path.suffix.lower()
    write_atomically(path, sealed_picture(image(figure, suffix), suffix))


def tidy(axes: Axes, x: str, y: str) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)


def draw_law(law: DiscreteLaw, axes: Axes, span: DiscreteLaw | None = None, **style: Any) -> Axes:
    """Over the bulk of the law `span`, or of its own."""
    low, high = (span or law).ppf([1e-4, 0.999])
    levels = np.unique(np.linspace(max(low - 2, 0), high + 2, 800).round())
    if len(levels) < 40:
        style = {"marker": "o", "markersize": 3} | style
    axes.plot(levels, law.pmf(levels), **style)
    tidy(axes, "customers in the orbit", "probability")
    return axes


@own_style()
def laws(exact: DiscreteLaw, approximate: Mapping[str, DiscreteLaw]) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    colour, width = ("#cbd5e1", 5) if approximate else ("#1d4ed8", 2)
    draw_law(exact, axes, color=colour, linewidth=width, label="exact")
    for k, (name, law) in enumerate(approximate.items()):
        draw_law(law, axes, exact, linewidth=1.3, linestyle=("-", "--", "-.", ":")[k % 4], label=name.replace("_", " "))
    axes.set_ylim(0, min(axes.get_ylim()[1], 1.6 * exact.probabilities.max()))
    axes.legend(frameon=False)
    return figure


@own_style()
def distances(result: Comparison) -> Figure:
    """A map for each approximation over two parameters, or lines over one."""
    names = measured(result)
    if len(result.varied) == 1:
        (key,) = result.varied
        figure = new_figure()
        axes = figure.subplots()
        rows = sorted(result.rows, key=lambda row: row.parameters[key])
        for name in names:
            heights = [row.kolmogorov.get(name, np.nan) for row in rows]
            axes.semilogy([row.parameters[key] for row in rows], heights, "o-", label=name)
        axes.axhline(ACCEPTABLE, color="grey", linestyle=":")
        axes.legend(frameon=False, fontsize=8)
        tidy(axes, key, "Kolmogorov distance")
        return figure
    across, down = (sorted({row.parameters[key] for row in result.rows}) for key in result.varied)
    lines = (len(names) + 1) // 2
    figure = new_figure(6.6, 0.3 + 1.75 * lines)
    for axes, name in zip(figure.subplots(lines, 2, squeeze=False).flat, [*names, ""], strict=False):
        grid = np.full((len(down), len(across)), np.nan)
        for row in result.rows:
            x, y = (row.parameters[key] for key in result.varied)
            grid[down.index(y), across.index(x)] = row.kolmogorov.get(name, np.nan)
        norm = BoundaryNorm([0, 0.01, np.nextafter(ACCEPTABLE, 1), 0.1, 0.2, 1], _SHADES.N)
        axes.imshow(grid, cmap=_SHADES, norm=norm, origin="lower", aspect="auto", interpolation="none")
        for (j, k), value in np.ndenumerate(grid if grid.size <= 80 else np.empty((0, 0))):
            label = "" if np.isnan(value) else f"{value:.3f}"
            axes.text(k, j, label, ha="center", va="center", size=7, weight="bold" if value <= ACCEPTABLE else "normal")
        for axis, values, key in zip((axes.xaxis, axes.yaxis), (across, down), result.varied, strict=True):
            every = 1 + len(values) // 9
            axis.set_ticks(range(0, len(values), every), [f"{value:.3g}" for value in values[::every]], size=7)
            axis.set_label_text(key, size=8, parse_math=False)
        axes.set_title(name.replace("_", " "), size=9)
        axes.spines[:].set_visible(False)
        axes.set_visible(bool(name))
    return figure


@own_style()
def optimum(result: Optimum) -> Figure:
    """The objective at every point that was solved, against each varied parameter."""
    figure = new_figure()
    for axes, name in zip(figure.subplots(1, len(result.best), squeeze=False)[0], result.best, strict=True):
        for feasible, label, colour in ((False, "infeasible", "#cbd5e1"), (True, "feasible", "#1d4ed8")):
            if own := [(point[name], value) for point, value, holds in result.tried if holds == feasible]:
                axes.plot(*zip(*own, strict=True), "o", color=colour, markersize=3, label=label)
        axes.plot(result.best[name], result.objective, "*", color="#c2410c", markersize=13, label="best")
        tidy(axes, name, "objective")
    axes.legend(frameon=False)
    return figure
