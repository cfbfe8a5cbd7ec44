"""The refined law: one that is fitted to four cumulants, from their series in sigma or from the exact moments."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from orbitq.codegen.runtime.closed import Closed
from orbitq.codegen.runtime.fitted import damped_sums, fitted_mass
from orbitq.codegen.runtime.numbers import Floats, Number, in_decimals
from orbitq.codegen.runtime.roots import Roots
from orbitq.codegen.runtime.series import Expansion, cumulant_terms


def shaken(values: Floats) -> Floats:
    return values * (1 + 1e-15 * np.cos(np.arange(values.size) * 2.4).reshape(values.shape))  # type: ignore[no-any-return]


class MomentLaw:
    """`moments` are the first four factorial ones."""

    def __init__(self, moments: Sequence[Closed]) -> None:
        self.moments = moments

    def __call__(self, levels: Floats, *point: float) -> Floats:
        def mass(f1: Number, f2: Number, f3: Number, f4: Number) -> Floats:
            g2, g3 = f2 - f1**2, f3 - 3 * f1 * f2 + 2 * f1**3
            g4 = f4 - 4 * f1 * f3 - 3 * f2**2 + 12 * f1**2 * f2 - 6 * f1**4
            return fitted_mass(levels, (f1, g2 + f1, g3 + 3 * g2 + f1, g4 + 6 * g3 + 7 * g2 + f1))

        found: Floats = in_decimals(mass, *(moment.exactly(*point)[0] for moment in self.moments))
        return found


class RefinedLaw:
    """`terms` gives the coefficients of the `expansion` at x. `otherwise` is the law where the series gives none."""

    def __init__(
        self, roots: Roots, sigma: int, expansion: Expansion, terms: Closed, otherwise: Callable[..., Floats] | None
    ) -> None:
        self.roots, self.sigma, self.expansion, self.terms, self.otherwise = roots, sigma, expansion, terms, otherwise

    def _in_doubles(self, levels: Floats, kappa: float, point: tuple[float, ...]) -> Floats | None:
        """The series is worked twice, the second time with every input moved by a few roundings.

        The law must hardly move when each cumulant moves by all that its terms differ. The signs alternate, as they do
        in a factorial cumulant, so that no two errors hide each other.
        """
        values, sigma = self.terms.rows([np.float64(kappa), *point], 1)[:, 0], float(point[self.sigma])
        with np.errstate(all="ignore"), suppress(ArithmeticError, TypeError, ValueError):
            given = values, *self.expansion.inverted(values)
            runs = given, map(shaken, given)
            first, second = (cumulant_terms(self.expansion.moments_in_doubles(*run), kappa, sigma) for run in runs)
            cumulants = np.array(damped_sums(first))
            noise = abs(np.subtract(first, second))[:, :3].sum(axis=1) + abs(cumulants - damped_sums(second))
            mass, moved = (fitted_mass(levels, own.tolist()) for own in (cumulants, cumulants + noise * [1, -1, 1, -1]))
            if cumulants[:2].min() > 0 and abs(mass - moved).max() < 5e-13:
                return mass
        return None

    def _exactly(self, levels: Floats, kappa: Number, *point: Number) -> Floats | None:
        kappa = self.roots.polished(kappa, *point, steps=3)[0]
        values = np.array(self.terms.exactly(kappa, *point), object)
        moments = self.expansion.moments(values, *self.expansion.solver(values))
        cumulants = damped_sums(cumulant_terms(moments, kappa, point[self.sigma]))
        return fitted_mass(levels, cumulants) if cumulants[0] > 0 and cumulants[1] > 0 else None

    def __call__(self, levels: Floats, *point: float) -> Floats:
        try:
            kappa = float(self.roots.kappas(point, 1)[0])
        except ValueError:
            if not self.otherwise:
                raise
            return self.otherwise(levels, *point)
        mass = self._in_doubles(levels, kappa, point)
        if mass is None:
            mass = in_decimals(partial(self._exactly, levels), kappa, *point)
        if mass is None and self.otherwise:
            return self.otherwise(levels, *point)
        if mass is None:
            raise ValueError("the series in sigma gives no positive mean and variance at these values")
        return mass
