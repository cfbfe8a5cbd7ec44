"""The reference of a model that can only be simulated, with errors wide enough to refute a claim by."""

from functools import cached_property

import mpmath

from orbitq.language.errors import UnstableError
from orbitq.language.model import Model
from orbitq.numerics.references.reference import SimulatedReference
from orbitq.numerics.references.value import Value
from orbitq.numerics.simulation.batches import RareEventWarning, Simulation, simulate_model

_ERRORS = 6
"""Standard errors. Student's law over the batches puts about one run in a million beyond this many."""
_DISTRUST = 5
"""The errors of a run that warns of itself are widened by this factor."""
_PILOT, _ROUGH, _FULL = 400_000, 8_000_000, 40_000_000


def _is_doubtful(run: Simulation) -> bool:
    return any(not isinstance(warning, RareEventWarning) for warning in run.warnings)


class Simulated(SimulatedReference):
    def _run(self, model: Model, events: int) -> Simulation:
        return simulate_model(model, self.parameters, events, events // 10, 0, 0.95, False)

    @cached_property
    def _settles(self) -> bool:
        try:
            return not _is_doubtful(self._run(self.model, _PILOT))
        except UnstableError:
            return False

    def is_stable(self) -> bool:
        """Whether a short run settles. That is enough to choose a test point, but not to judge stability."""
        return self._settles

    def measure(self, text: str | None, name: str = "#") -> Value:
        run = self._run(self.model.with_measures({"#": text or "0"}), _FULL if self.effort.precise else _ROUGH)
        estimate, width = run.measures[name], _ERRORS * (_DISTRUST if _is_doubtful(run) else 1)
        # A measure that does not fluctuate still has the rounding of its sums.
        return Value(mpmath.mpf(estimate.value), width * estimate.standard_error + 1e-9 * abs(estimate.value), True)
