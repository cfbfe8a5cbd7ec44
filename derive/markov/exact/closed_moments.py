"""The mean and the variance with no unknown in them, and the unknowns that the plain moments hold."""

from collections.abc import Callable, Iterable, Mapping

from orbitq.derive.algebra.field import Ratio
from orbitq.derive.algebra.kinds import Symbol
from orbitq.derive.markov.exact.factorial_moments import unknown_probabilities
from orbitq.derive.markov.exact.generating_function import ClosedLaw
from orbitq.derive.markov.exact.transform import Derivative
from orbitq.derive.results import Formulas
from orbitq.language.errors import NotApplicableError, Reason


def closed_moments(law: ClosedLaw) -> Formulas:
    one, phases = law.field.one, law.relations.phases

    def taylor(order: int) -> Ratio:
        return law.value({Derivative(phase, order): one for phase in phases})

    wanted: dict[str, Callable[[], Ratio]] = {
        "orbit_mean": lambda: taylor(1),
        "orbit_variance": lambda: 2 * taylor(2) + taylor(1) - taylor(1) ** 2,
    }
    return _formulas(law, wanted)


def solved_unknowns(law: ClosedLaw, unknowns: Iterable[Symbol]) -> Formulas:
    keys = {symbol: key for key, symbol in unknown_probabilities(law.symbolic, law.relations.terms).items()}
    return _formulas(law, {s.name: lambda s=s: law.value({keys[s]: law.field.one}) for s in unknowns})


def _formulas(law: ClosedLaw, wanted: Mapping[str, Callable[..., Ratio]]) -> Formulas:
    result = Formulas(dict.fromkeys(wanted), {})
    for name, value in wanted.items():
        try:
            law.field.renew()
            result.formulas[name] = law.written(value())
        except NotApplicableError as error:
            result.reasons[name] = Reason.of(error)
    return result
