"""The drift over all the regions, and which of them the motion follows from a point."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from orbitq.language.errors import NotApplicableError
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.language.scaling import Scaling
from orbitq.numerics.references.fluid.averaging import Average, FastProcess
from orbitq.numerics.references.fluid.regions import regions_of
from orbitq.numerics.references.fluid.surfaces import HugeModel
from orbitq.numerics.solvers.kernel import Floats

_TANGENT = 1e-11


class Field:
    def __init__(self, model: Model, parameters: Parameters, scaling: Scaling) -> None:
        self.huge = HugeModel(model, parameters, scaling)

    @cached_property
    def processes(self) -> list[FastProcess]:
        return [FastProcess(region) for region in regions_of(self.huge)]

    def stays(self, found: Average) -> bool:
        """Whether the drift crosses none of the region's borders that its point is on."""
        region = found.process.region
        borders = [k for k in np.flatnonzero(region.touches(found.x)).tolist() if region.sides.get(k)]
        normals = region.signs[borders, None] * region.normals[borders]
        return bool((normals @ found.drift >= -_TANGENT * abs(normals) @ found.traffic).all())

    def at(self, x: Floats, average: Callable[[FastProcess, Floats], Average] = FastProcess.at) -> Average:
        """The motion slides along a surface only if it can leave to neither side."""
        cause = "the point is outside the ranges of the variables"
        obstacle = NotApplicableError(self.huge.model.source, cause, "")
        for process in (process for process in self.processes if process.region.holds(x)):
            try:
                if self.stays(found := average(process, x)):
                    return found
            except NotApplicableError as error:
                obstacle = error
        raise obstacle

    def can_leave(self, process: FastProcess, x: Floats) -> bool:
        """Whether the motion from x follows a region with fewer sliding gaps."""
        for other in self.processes:
            if len(other.region.sliding) < len(process.region.sliding) and other.region.holds(x):
                with suppress(NotApplicableError):
                    if self.stays(other.rough(x, other.few_states)) and self.stays(other.at(x)):
                        return True
        return False
