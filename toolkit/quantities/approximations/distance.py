"""An approximation's Kolmogorov distance from the exact law."""

import mpmath

from orbitq.numerics.approximations.discrete import kolmogorov
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities.approximations.evaluator import ORBIT_LAWS, PHASE_LAWS, Approximations, exact_law
from orbitq.quantities.quantity import Arguments, Quantity


class Distance(Quantity):
    path, suffix, rank = "kolmogorov", ".NAME, .NAME(n1 + n2)", 90
    pattern = rf"\.(?:({'|'.join(ORBIT_LAWS)})|({'|'.join(PHASE_LAWS)})\((.+)\))"
    meaning = "An approximation's distance from the exact law of the orbit, or of a count."
    rests_on = (
        *(f"slow_retrial.{name}" for name in ("phase_law", "drift", "diffusion")),
        *(f"heavy_load.{name}" for name in ("values", "shape", "rate", "second_order")),
    )

    def reference(self, truth: Reference, at: Arguments) -> Value:
        if truth.laws:
            truth.decline("a distance is known for the model's own laws only")
        of_orbit, of_phase, count = at["index"]
        laws, of = Approximations(truth.model, truth.parameters), None if count is None else str(count)
        exact = exact_law(truth.model, truth.parameters, laws.family.solve(), of)
        return Value(mpmath.mpf(kolmogorov(exact, laws.law(of_orbit or of_phase, of))), 1e-8)
