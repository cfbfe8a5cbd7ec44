"""The `refined` approximation: derived cumulants, and a law that has them."""

from contextlib import suppress
from typing import TYPE_CHECKING

import mpmath
import sympy
from scipy import stats

from orbitq.derive.markov.chain import point_of
from orbitq.derive.markov.exact.factorial_moments import factorial_moments
from orbitq.derive.markov.heavy_load.tail import tail_values
from orbitq.derive.markov.slow_retrial.series import CUMULANTS, AlongTheLimit, NumericSeries
from orbitq.derive.supplementary.moments import cumulants_of, moment_values
from orbitq.derive.supplementary.service import GeneralQueue
from orbitq.derive.supplementary.stages import GeneralEngine
from orbitq.language.errors import NotApplicableError
from orbitq.numerics.approximations.discrete import DiscreteLaw
from orbitq.numerics.approximations.moment_fit import fitted_law, resummed

if TYPE_CHECKING:
    from orbitq.approximations import Approximations


def refined_law(at: "Approximations") -> DiscreteLaw:
    """A law fitted to four cumulants. Where none can be derived, the exact tail or the diffusion law stands in."""
    engine, point, place = at.evaluator.engine, point_of(at.parameters), at.model.source
    if isinstance(engine, GeneralEngine):
        at.call("fixed_point")
        moments = moment_values(GeneralQueue(at.model, at.parameters), CUMULANTS, 30)
        if not all(map(mpmath.isfinite, moments.factorial or ())):
            raise NotApplicableError(place, f"no fourth cumulant: {moments.reasons['factorial']}", "")
        with mpmath.workdps(50):
            return fitted_law(cumulants_of(moments.factorial or []), place)
    with suppress(NotApplicableError):
        kappa, sigma = float(at.call("fixed_point")), point[sympy.Symbol(engine.scaling.sigma)]
        series = NumericSeries(AlongTheLimit(engine.symbolic, engine.scaling), point, kappa).cumulants(CUMULANTS, 3)
        cumulants = resummed([[term * sigma ** (k - 1) for k, term in enumerate(terms)] for terms in series.values()])
        if min(cumulants[:2]) > 0:
            return fitted_law(cumulants, place)
    with suppress(NotApplicableError):
        closed = factorial_moments(engine.symbolic, CUMULANTS)
        if not closed.unknowns and not closed.reasons:
            at.call("gamma_pmf", 0)  # refuses an unstable queue
            return fitted_law(
                [k.evalf(50) for k in cumulants_of([f.xreplace(point) for f in closed.factorial or ()])], place
            )
    found = tail_values(engine.symbolic, engine.expansion.large, point) if at.evaluator.plan.heavy else None
    if found and found[1] > 0:
        return DiscreteLaw.from_pmf(lambda i: stats.nbinom.pmf(i, found[1], 1 - 1 / found[0]), place)
    return at.orbit_law("diffusion")
