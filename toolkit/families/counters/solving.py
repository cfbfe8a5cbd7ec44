"""Several counters: their exact law."""

from dataclasses import replace

from orbitq.families.family import Family, check_order
from orbitq.language.errors import NotApplicableError
from orbitq.language.measures import factorial_measure
from orbitq.numerics.solvers.chain import check_digits
from orbitq.numerics.solvers.solution import Solution


class Solving(Family):
    is_solved = falls_back_on_simulation = True
    mapped = ("0.5", "0.7", "0.8"), ("0.3", "1", "3")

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

    def solve_within(self, states: int | None) -> Solution:
        from orbitq.numerics.solvers.counters.solve import solve_counters

        return solve_counters(self.model, self.parameters, states)

    def require_stable(self) -> None:
        from orbitq.numerics.solvers.counters.rules import Rules
        from orbitq.numerics.solvers.counters.solve import refuse_unstable
        from orbitq.numerics.solvers.counters.stability import judge_sketch, sketch_of

        finding = judge_sketch(sketch_of(Rules(self.model, self.parameters)))
        refuse_unstable(self.model, finding)
        if finding.judgement.stable is None:
            cause = f"stability is undecided: {finding.judgement.reason}"
            raise NotApplicableError(self.model.source, cause, "Use `orbitq simulate`, and watch the counters.")
