"""What results show in a notebook, and their `plot` methods."""

from collections.abc import Iterable
from typing import Any

from orbitq.auditing.verdict import Audit
from orbitq.blocks import Block, Heading, Table, Text
from orbitq.derivation import Derivation
from orbitq.language.model import Model
from orbitq.numerics.approximations.discrete import DiscreteLaw
from orbitq.numerics.solvers.solution import Solution
from orbitq.render import tables
from orbitq.render.derivation import check_blocks, derivation_blocks
from orbitq.render.grid import failures, grid_cells
from orbitq.render.html import fragment
from orbitq.render.statement import model_blocks
from orbitq.studies.comparison import Comparison
from orbitq.studies.grid import GridSolution


def _law(result: Any) -> DiscreteLaw:
    return result if isinstance(result, DiscreteLaw) else DiscreteLaw(getattr(result, "orbit", result).pmf)


def html(result: object) -> str:
    blocks: Iterable[Block]
    match result:
        case Model():
            blocks = [Heading(result.name, 3), *model_blocks(result)]
        case Derivation():
            doubts = [Text([warning]) for warning in result.warnings]
            blocks = [*doubts, *derivation_blocks(result._results), *check_blocks(result._results)]
        case Solution():
            blocks = tables.solution_blocks(result)
        case Comparison():
            blocks = tables.comparison_blocks(result)
        case GridSolution():
            header, *cells = grid_cells(result)
            blocks = [Table(header, cells), *(Text([note]) for note in (*failures(result), *result.warnings))]
        case Audit():
            blocks = tables.audit_blocks(result)
        case _:
            law = _law(result)
            values = [law.mean(), law.var(), *law.ppf([0.05, 0.5, 0.95])] if len(law.probabilities) else []
            header = ["mean", "variance", "5%", "median", "95%"]
            blocks = [Table(header, [[f"{value:.8g}" for value in values]] if values else [])]
    return fragment(blocks)


def plot(result: object, axes: Any, **style: Any) -> Any:
    from orbitq.render.grid_picture import draw_measure
    from orbitq.render.pictures import draw_law

    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots()[1]
    if isinstance(result, GridSolution):
        return draw_measure(result, axes, **style)
    return draw_law(_law(result), axes, **style)
