"""General times: their exact law."""

from contextlib import suppress
from dataclasses import replace

from orbitq.families.family import check_order
from orbitq.families.general_times.base import TimedFamily
from orbitq.language.chains.timed import TimedChain
from orbitq.language.errors import OrbitqError
from orbitq.language.measures import factorial_measure
from orbitq.numerics.solvers.arithmetic import Double, Numbers
from orbitq.numerics.solvers.drift import DriftProfile
from orbitq.numerics.solvers.solution import Solution
from orbitq.numerics.solvers.timed.frozen import FarOrbit
from orbitq.numerics.solvers.timed.graph import StackGraph
from orbitq.numerics.solvers.timed.solve import rough_law, solve_timed
from orbitq.numerics.solvers.timed.stability import require_stable
from orbitq.numerics.solvers.twin import exponential_twin

_QUICK_STATES, _QUICK_WORK = 200_000, 1e9


class Solving(TimedFamily):
    is_solved = falls_back_on_simulation = True

    def solve(self, digits: int | None = None, order: int | None = None) -> Solution:
        check_order(order or 0)
        if self.model.queue and self.model.queue.moments:
            from orbitq.derive.attempts.service import GeneralQueue

            GeneralQueue(self.model, self.parameters).require_law()
        falling = {} if order is None else {f"#{n}": factorial_measure(self.model, n) for n in range(order + 1)}
        timed = TimedChain.of(self.model.with_measures(falling), self.parameters) if falling else self.timed
        solution = solve_timed(timed, digits)
        measures = dict(solution.measures)
        moments = {"factorial": [measures.pop(name) for name in falling]} if falling else None
        warnings = [text.replace("measures.#", "factorial moment ") for text in solution.warnings]
        with suppress(OrbitqError):  # the twin need not be a model that can be solved
            twin = exponential_twin(self.model, self.parameters)
            warnings += DriftProfile(Double(twin)).warnings(solution.orbit.pmf)
        return replace(solution, moments=moments, measures=measures, warnings=tuple(warnings))

    def require_stable(self) -> None:
        require_stable(FarOrbit(StackGraph(self.timed, {})))

    def quick_law(self) -> Numbers | None:
        try:
            return rough_law(self.timed, _QUICK_STATES, _QUICK_WORK)
        except OrbitqError:
            return None
