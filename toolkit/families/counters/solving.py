"""Several counters: their exact law."""

from dataclasses import replace

from orbitq.families.family import Family, check_order
from orbitq.language.errors import NotApplicableError
from orbitq.language.measures import factorial_measure
from orbitq.numerics.solvers.chain import check_digits
from orbitq.numerics.solvers.solution import Solution


class Solving(Family):
    is_solved = falls_back_on_simulation = True

    def solve(self, digits: int | None = None, order: int | None = None) -> Solution:
        from orbitq.numerics.solvers.counters.solve import solve_counters

        check_order(order or 0)
        check_digits(digits)
        if digits is not None:
            cause = (
                f"with several open-ended variables ({', '.join(self.model.open_ended)}) the solver works in doubles"
            )
            raise NotApplicableError("digits", cause, "Drop it, or give all but one of them an upper end.")
        falling = {} if order is None else {f"#{n}": factorial_measure(self.model, n) for n in range(order + 1)}
        solution = solve_counters(self.model.with_measures(falling) if falling else self.model, self.parameters)
        measures = dict(solution.measures)
        moments = {"factorial": [measures.pop(name) for name in falling]} if falling else None
        warnings = tuple(text.replace("measures.#", "factorial moment ") for text in solution.warnings)
        return replace(solution, moments=moments, measures=measures, warnings=warnings)

    def require_stable(self) -> None:
        from orbitq.numerics.solvers.counters.solve import unstable
        from orbitq.numerics.solvers.counters.stability import judge

        judgement = judge(self.model, self.parameters)
        if judgement.stable is None:
            cause = f"stability is undecided: {judgement.reason}"
            raise NotApplicableError(self.model.source, cause, "Use `orbitq simulate`, and watch the counters.")
        if not judgement.stable:
            raise unstable(self.model, judgement)
