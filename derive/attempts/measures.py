"""The averages of M/G/1 that follow from the moments of the service time."""

from math import factorial

from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Symbol
from orbitq.derive.algebra.linear import ONE, Row, combined
from orbitq.derive.attempts.equation import orbit_solution
from orbitq.derive.attempts.moments import RationalSolution
from orbitq.derive.attempts.service import GeneralQueue
from orbitq.derive.markov.exact.transform import Boundary, Derivative, mean_over
from orbitq.derive.measures import bands, constants_in_measures
from orbitq.language.errors import NoClosedFormError
from orbitq.language.expressions.tree import Apply, apply

_MOMENTS = 7
_IDLE, _BUSY = 0, 1


class ServiceAverages:
    def __init__(self, queue: GeneralQueue) -> None:
        self.model, self.roles = queue.model, queue.roles
        work = RationalSolution(queue, _MOMENTS, tuple(constants_in_measures(queue.model, queue.roles)))
        self.field, self.written, self._solution = work.field, work.tidy.__call__, work.solution

    def average(self, average: Apply) -> Row:
        """Services end as often as they start."""
        model, (inner,) = self.model, average.args
        if average.op == "rate":
            transition = model.transitions[str(inner)]
            if any(inner in clock.transitions for clock in model.clocks.values()):
                return {ONE: self._solution.convert(orbit_solution()[2])}
            inner = apply("*", transition.when, transition.rate)
        (server,) = (name for name in model.ranges if name != model.orbit)
        parts = ((phase, band) for phase in (_IDLE, _BUSY) for band in bands(model, self.roles, inner, {server: phase}))
        return combined((self.field.one, mean_over(self.field, Symbol(model.orbit), *part)) for part in parts)

    def value(self, form: Row) -> Ratio:
        if any(isinstance(key, Boundary) for key in form):
            raise NoClosedFormError(cause="it needs the probabilities of single levels, which no moments give")
        terms = (factor * self._taylor(key) if isinstance(key, Derivative) else factor for key, factor in form.items())
        return sum(terms, self.field.zero)

    def _taylor(self, key: Derivative) -> Ratio:
        idle: Ratio = self._solution.idle(key.order)[0, key.order]
        whole: Ratio = self._solution.factorial_moment(0, key.order) / factorial(key.order)
        return idle if key.phase == _IDLE else whole - idle
