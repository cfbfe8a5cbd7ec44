"""The refined law, as generated modules hold it."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import mpmath

from orbitq.codegen.function import Call, Function
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.language.errors import NotApplicableError, UnstableError
from orbitq.language.expressions.evaluate import Real, precise
from orbitq.numerics.approximations.moment_fit import fitted_mass, resummed
from orbitq.numerics.references.laws import levels_around
from orbitq.numerics.references.reference import Reference
from orbitq.quantities.quantity import Quantity

_LARGEST_MEAN = 1e5
_FEW_PHASES = 8


def _of_the_series(truth: Reference) -> list[Real] | None:
    """None if kappa is so small that the reference's last terms are too rough."""
    series, sigma = truth.series(3, 4), precise(truth.slow.sigma)
    found = [series.cumulant(r) for r in range(1, 5)]
    if any(own[3].error * sigma**3 > 1e-15 * abs(own[0].value) for own in found):
        return None
    terms = [[value if abs(value) > error else 0 for value, error, _ in own] for own in found]
    return resummed([[term * sigma ** (k - 1) for k, term in enumerate(own[:4])] for own in terms])


def _of_the_moments(truth: Reference) -> list[Real] | None:
    """None if the solver gives them too roughly."""
    moments = [truth.factorial_moment(n) for n in range(1, 5)]
    if not all(mpmath.isfinite(value) and error <= 1e-20 * value for value, error, _ in moments):
        return None
    falling = [1, *(moment.value for moment in moments)]
    raw = [mpmath.fsum(mpmath.stirling2(n, k) * falling[k] for k in range(n + 1)) for n in range(5)]
    found: list[Real] = []
    for n in range(1, 5):
        found.append(raw[n] - sum(mpmath.binomial(n - 1, k) * found[k] * raw[n - 1 - k] for k in range(n - 1)))
    return found


class Refined(Quantity):
    path, rank, function = "approximations.refined", 85, "refined_pmf"
    meaning = "A mixture of negative binomial laws that is fitted to four derived cumulants."

    def functions(self, plan: Plan) -> Iterator[Function]:
        has_series = "series" in plan.tables
        if has_series or (plan.heavy and plan.four_moments):
            call = Call("_by_parameters(_REFINED_LAW, _DOMAIN, ", "refined_law(")
            formula = "w*NB(i; r1, t) + (1 - w)*NB(i; r2, t), with the cumulants "
            formula += "of their series in sigma" if has_series else "of the exact moments"
            yield Function(
                self.function,
                self.meaning,
                partial(self.validate, has_series=has_series, compared=[]),
                call,
                "i",
                formula,
            )

    def validate(
        self, probe: Probe, has_series: bool = False, compared: list[str] | None = None
    ) -> Iterator[Comparison]:
        """The reference's series is costly with many phases, so it is then taken at one point."""
        compared = [] if compared is None else compared
        is_due = has_series and probe.central and len(probe.stable_roots or ()) == 1
        if is_due and compared and probe.label not in compared:
            is_due = len(probe.reference.phase_law(probe.unit)) <= _FEW_PHASES
        cumulants = None
        if has_series and probe.stable_roots is None:
            yield from probe.refuses(self.function, 0)
        elif is_due:
            with suppress(NotApplicableError):
                cumulants = _of_the_series(probe.reference)
        elif not has_series:
            try:
                cumulants = _of_the_moments(probe.reference)
            except UnstableError:
                yield from probe.refuses(self.function, 0)
        if cumulants and 0 < cumulants[0] < _LARGEST_MEAN and 0 < cumulants[1] < _LARGEST_MEAN**2 / 100:
            compared.append(probe.label)
            levels = levels_around(cumulants[0], mpmath.sqrt(cumulants[1]))
            yield from probe.check_law(self.function, levels, partial(fitted_mass, cumulants))
