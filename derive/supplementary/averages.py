"""The averages that measures take, from the tallies of the stationary law."""

from collections.abc import Callable, Hashable

from orbitq.derive.algebra.kinds import Formula, Number, Symbol
from orbitq.derive.algebra.linear import ONE, combined
from orbitq.derive.markov.exact.transform import Boundary, Derivative, mean_over
from orbitq.derive.measures import bands
from orbitq.derive.supplementary.generating import Generating
from orbitq.derive.supplementary.kernel import Tally
from orbitq.derive.supplementary.setting import Setting
from orbitq.derive.supplementary.stationary import Form, Stationary, Taylor
from orbitq.derive.terms.term import Term
from orbitq.language.expressions.tree import Apply, apply


class TimedAverages:
    def __init__(
        self,
        setting: Setting,
        stationary: Callable[[Setting], Stationary],
        generating: Callable[[], Generating],
        written: Callable[[Term], Formula],
    ) -> None:
        self.setting, self.field, self.written, self.chain = (
            setting,
            setting.algebra,
            written,
            stationary(setting).chain,
        )
        self._stationary, self._generating = stationary, generating

    def average(self, average: Apply) -> Form:
        """A clock's transition fires with its probability whenever the timer ends."""
        chain, (inner,), of_ends = self.chain, average.args, False
        if average.op == "rate":
            when, rate, _ = chain.model.transitions[str(inner)]
            inner, of_ends = apply("*", when, rate), inner in self.setting.timed.clock_of
        forms: list[Form] = []
        for index, phase in enumerate(chain.phases):
            for band in bands(chain.model, self.setting.roles, inner, dict(zip(chain.variables, phase, strict=True))):
                if chain.top is not None:
                    band = band._replace(last=chain.top if band.last is None else min(band.last, chain.top))
                form: dict[Hashable, Number] = mean_over(self.field, Symbol(chain.model.orbit), index, band)  # type: ignore[arg-type]
                forms.append({_tally(key, of_ends): value for key, value in form.items()})
        return combined((self.field.one, form) for form in forms)

    def value(self, form: Form) -> Term:
        return self.setting.plainest(lambda own: self._value(form, self._stationary(own)))

    def _value(self, form: Form, stationary: Stationary) -> Term:
        tallies = {key: value for key, value in form.items() if key != ONE}
        for spare in range(2):
            solved = stationary.solved(tallies, spare)
            if (left := solved.of(tallies)).keys() <= {ONE}:
                return self.setting.finite(left.get(ONE, self.field.zero) + form.get(ONE, 0))
        solved = stationary.solved([*tallies, Tally(0, level=0)])
        return self.setting.finite(self._generating().closed(solved, solved.of(tallies)) + form.get(ONE, 0))


def _tally(key: object, of_ends: bool) -> Taylor | Tally:
    if isinstance(key, Boundary):
        return Tally(key.phase, of_ends, key.level)
    assert isinstance(key, Derivative)
    return Taylor(Tally(key.phase, of_ends), key.order)
