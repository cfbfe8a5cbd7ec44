"""The diagram of a model's phases, with each move's rate on its arrow."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser

from orbitq.derive.algebra.convert import Holds
from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.printing import show
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.exact.balance import band_of, banded_moves
from orbitq.derive.steps.cases import Case, Index, summed
from orbitq.language.kinds import Array
from orbitq.render.mathematics import tex
from orbitq.render.pictures import new_figure, own_style
from orbitq.render.twins import respelled, verbatim

_JUMPS = {1: ("#c2410c", "the orbit grows"), -1: ("#1d4ed8", "the orbit shrinks"), 0: ("#475569", "the orbit stays")}
_MOST_LABELS = 36
_Point = tuple[float, float]


class _Panel(NamedTuple):
    """`arrows` have a rate for each source, target and sign of the jump. `dots` stand for what is left out."""

    places: Mapping[Index, _Point]
    arrows: Mapping[tuple[Index, Index, int], Formula]
    dots: Sequence[_Point] = ()
    title: Formula | None = None


def _typeset(formula: Formula) -> dict[str, Any]:
    """As mathematics, unless Matplotlib cannot set it."""
    source = tex(formula).replace(r"\left", "").replace(r"\right", "")
    try:
        MathTextParser("path").parse(f"${source}$")
    except ValueError:
        return {"text": show(formula), "parse_math": False}
    return {"text": f"${source}$"}


def _axis(values: Sequence[Any], most: int) -> tuple[dict[Any, int], int | None]:
    """The place of each value that is drawn, and that of the dots for the middle of a long list."""
    if len(values) <= most:
        return {value: k for k, value in enumerate(values)}, None
    head = most - 3
    return {value: k for k, value in enumerate([*values[:head], None, *values[-2:]]) if value is not None}, head


@own_style()
def of_phases(symbolic: SymbolicChain, hazards: Mapping[str, Formula] = {}) -> Figure:
    """The variable with the most values runs across, and the others down. `hazards` are by timed transition."""
    phases = [tuple(map(sympy.Integer, phase)) for phase in symbolic.chain.phases]
    long = max(range(len(phases[0])), key=lambda k: len({phase[k] for phase in phases}), default=0)
    keys = {phase: (phase[long : long + 1], phase[:long] + phase[long + 1 :]) for phase in phases}
    (across, gap_x), (down, gap_y) = (_axis(sorted({key[k] for key in keys.values()}), 5) for k in (0, 1))
    places = {p: (float(across[x]), -float(down[y])) for p, (x, y) in keys.items() if x in across and y in down}
    rates = gather(
        (
            (phases[move.source], phases[move.target], int(np.sign(move.jump))),
            [rate * hazards.get(move.transition, 1) * Holds(band_of(move, symbolic.orbit))],
        )
        for move, rate in banded_moves(symbolic)
        if phases[move.source] in places and phases[move.target] in places and (move.jump or move.source != move.target)
    )
    dots = [(float(gap_x), y) for y in {y for _, y in places.values()}] if gap_x is not None else []
    dots += [(x, -float(gap_y)) for x in {x for x, _ in places.values()}] if gap_y is not None else []
    return _drawn([_Panel(places, {key: summed(own) for key, own in rates.items()}, sorted(dots))])


@own_style()
def of_regions(cases: Sequence[Case]) -> Figure:
    """For each region, one phase with the moves out of it."""
    panels = []
    for case in cases:
        rates = gather(((case.phase, f.target, int(np.sign(f.jump))), [f.rate]) for f in case.out)
        places = {case.phase: (0.0, 0.0)}
        for _, target, _ in rates:
            step = [float(new - old) for new, old in zip(target, case.phase, strict=True)]
            places[target] = (1.3 * np.sign(step[0]), 1.0 * np.sign(sum(step[1:])))
        panels.append(_Panel(places, {key: summed(own) for key, own in rates.items()}, title=case.where))
    return _drawn(panels)


def _drawn(panels: Sequence[_Panel]) -> Figure:
    twins = verbatim(s.name for panel in panels for rate in panel.arrows.values() for s in rate.free_symbols)
    panels = [p._replace(arrows={key: respelled(rate, twins) for key, rate in p.arrows.items()}) for p in panels]
    every = np.array([point for panel in panels for point in (*panel.places.values(), *panel.dots)])
    below = 0.6 if panels[0].title is None else 0.4  # room for the second of two arrows that bend down
    together = Counter((source, target) for source, target, _ in panels[0].arrows if source != target)
    above = 0.85 if max(together.values(), default=0) > 2 else 0.55  # the third of three arrows bends further
    low, high = every.min(axis=0) - np.array([0.45, below]), every.max(axis=0) + np.array([0.45, above])
    across, down = high - low
    columns = min(len(panels), 2)
    lines, unit = -(-len(panels) // columns), min(7 / (across * columns), 2.2)
    figure = new_figure(7, min(unit * down * lines, 7.5) + 0.6)
    for axes, panel in zip(figure.subplots(lines, columns, squeeze=False).flat, [*panels, None], strict=False):
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.axis("off")
        if panel is not None:
            _draw(axes, panel, min(17, 11 * unit))
    keys = [Line2D([], [], color=colour, label=words) for colour, words in _JUMPS.values()]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    return figure


def _draw(axes: Any, panel: _Panel, radius: float) -> None:
    boxes = {}
    for phase, place in panel.places.items():
        box = {"boxstyle": "round,pad=0.55,rounding_size=0.9", "facecolor": "#f1f5f9", "edgecolor": "#334155"}
        name = _typeset(sympy.Tuple(*phase) if len(phase) != 1 else phase[0])
        name["text"] = (
            name["text"].replace("(", "", 1)[::-1].replace(")", "", 1)[::-1] if len(phase) > 1 else name["text"]
        )
        boxes[phase] = axes.annotate(xy=place, ha="center", va="center", size=8.5, bbox=box, zorder=5, **name)
    for place in panel.dots:
        axes.text(*place, r"$\cdots$", ha="center", va="center", size=13)
    seen = Counter[tuple[Index, Index]]()
    for (source, target, sign), rate in panel.arrows.items():
        seen[source, target] += 1
        start, end = np.array(panel.places[source]), np.array(panel.places[target])
        colour = _JUMPS[sign][0]
        label = {"color": colour, "size": 8.5, "ha": "center", "va": "center", "zorder": 6, **_typeset(rate)}
        if source == target:
            where, more = start, _loop(axes, start, sign, radius)
        else:
            bend = 0.3 * seen[source, target] + 0.25 * (seen[source, target] - 1)
            if (target, source, 0) not in panel.arrows and panel.title is not None:
                bend = (
                    0.5 * (-1) ** seen[source, target]
                    if sum(k[:2] == (source, target) for k in panel.arrows) > 1
                    else 0
                )
            style = {"arrowstyle": "-|>", "mutation_scale": 9, "linewidth": 0.9, "color": colour}
            ends = {"patchA": boxes[source].get_bbox_patch(), "patchB": boxes[target].get_bbox_patch()}
            axes.annotate(
                "", end, start, zorder=7, arrowprops={"connectionstyle": f"arc3,rad={-bend}", **ends, **style}
            )
            where = (start + end) / 2 + bend / 2 * np.array([start[1] - end[1], end[0] - start[0]])
            more = {"bbox": {"facecolor": "white", "edgecolor": "none", "pad": 0.6}, "zorder": 8}
            if start[0] == end[0]:  # a label beside an upright arrow, on the side to which it bends
                more["ha"] = "right" if where[0] < start[0] else "left"
        if len(panel.arrows) <= _MOST_LABELS:
            axes.annotate(xy=where, annotation_clip=False, **label | more)
    if panel.title is not None and panel.title != sympy.true:
        axes.annotate(xy=(0.5, 1), xycoords="axes fraction", ha="center", va="top", size=9.5, **_typeset(panel.title))


def _loop(axes: Any, place: Array, sign: int, radius: float) -> dict[str, Any]:
    """Draw a ring beside the phase, and give where its label goes."""
    side = np.array([0.75, 0.75 if sign > 0 else -0.75])
    circle = {"boxstyle": "circle,pad=0", "fill": False, "color": _JUMPS[sign][0], "linewidth": 0.9}
    ring = {"xytext": 1.15 * radius * side, "textcoords": "offset points"}
    axes.annotate(" ", place, size=1.2 * radius, ha="center", va="center", bbox=circle, zorder=1, **ring)
    return ring | {"xytext": (2 * radius + 5) * side, "ha": "left"}
