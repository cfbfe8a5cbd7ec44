"""The drift, the diffusion and the phase law of the scaled orbit, each by the quickest route that is accurate."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from orbitq.codegen.runtime.closed import Closed
from orbitq.codegen.runtime.numbers import Columns, Floats, Number, pointwise, some
from orbitq.codegen.runtime.panels import MANY, Reader, panel_table, read_table
from orbitq.codegen.runtime.process import DIFFUSION_ROW, DRIFT_ROW, LAW_ROW, TRAFFIC_ROW, Process


class Motion:
    """The `process` gives what has no closed form. A `reader` is for rates that are smooth enough for a table."""

    def __init__(
        self,
        process: Process | None,
        drift: Closed | None = None,
        diffusion: Closed | None = None,
        phase_law: Closed | None = None,
        reader: Reader | None = read_table,
    ) -> None:
        self.process, self.closed, self.law, self.reader = process, (drift, diffusion), phase_law, reader
        for closed, row in zip(self.closed, (DRIFT_ROW, DIFFUSION_ROW), strict=True):
            if closed and process:
                closed.otherwise = process.picked([row])

    def _eliminated(self, *wanted: int) -> Callable[[Columns, int], Floats]:
        assert self.process
        return self.process.picked(wanted)

    def _without_formulas(self, outputs: slice, columns: Columns, size: int) -> Floats:
        direct = self._eliminated(*[DRIFT_ROW, DIFFUSION_ROW][outputs])
        x, *parameters = columns
        if size < MANY or not self.reader or any(isinstance(column, np.ndarray) for column in parameters):
            return direct(columns, size)
        at_nodes, values = self._eliminated(TRAFFIC_ROW, DRIFT_ROW, DIFFUSION_ROW), np.empty((2, size))
        self.reader(x, *panel_table(lambda nodes: at_nodes([nodes, *parameters], len(nodes)), x), values)
        left = np.flatnonzero(np.isnan(values[0]))
        values[outputs, left] = direct(some(columns, left), len(left))
        return values[outputs]

    def drifts(self, columns: Columns, size: int) -> Floats:
        closed = self.closed[0]
        return closed.first(columns, size) if closed else self._without_formulas(slice(1), columns, size)[0]

    def diffusions(self, columns: Columns, size: int) -> Floats:
        closed = self.closed[1]
        return closed.first(columns, size) if closed else self._without_formulas(slice(1, 2), columns, size)[0]

    def both(self, columns: Columns, size: int) -> Floats:
        drift, diffusion = self.closed
        if not (drift and diffusion):
            return self._without_formulas(slice(2), columns, size)
        values = np.empty((2, size))
        drift.rows(columns, size, values[:1])
        diffusion.rows(columns, size, values[1:])
        return values

    def phase_law(self, *arguments: ArrayLike) -> Floats:
        if self.law:
            return pointwise(self.law.rows, *arguments)
        assert self.process
        return pointwise(self._eliminated(*range(LAW_ROW, LAW_ROW + self.process.moves.size)), *arguments)

    def exactly(self, output: int, *point: Number) -> Number:
        """The drift (0) or the diffusion (1), as a Decimal."""
        if closed := self.closed[output]:
            return closed.exactly(*point)[0]
        assert self.process
        found = self.process.exactly(*point, spread=output == 1)
        return (found.drift, found.diffusion)[output]
