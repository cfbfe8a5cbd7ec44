"""The load of a model with several counters.

orbitq's rho is the heavy-load parameter over its critical value, and a paper's is often `rho1 + rho2`. Both are 1 at
the edge of stability, where `1 - rho` differs by a constant factor. The rate of a gamma limit differs by the same.
"""

from fractions import Fraction

import sympy

from orbitq.auditing.case import QUICK
from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.numeric import numeric
from orbitq.language.errors import ModelError, NotApplicableError
from orbitq.language.expressions.evaluate import to_fraction
from orbitq.language.expressions.tree import Node
from orbitq.language.model import Model
from orbitq.language.parameters import resolve
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value

RATES = ("heavy_load.rate", "heavy_load.total_rate")
DEFINE = 'Say what it is under [define], as in rho = "lambda1/mu1 + lambda2/mu2".'


def ambiguous(place: str, remedy: str = DEFINE) -> ModelError:
    return ModelError(place, "with several open-ended variables, the load rho has no one meaning", remedy)


def at_value(point: Reference, value: Fraction) -> Reference:
    """With this value of the heavy-load parameter. It serves to evaluate formulas."""
    definitions = {**point.parameters.definitions, point.model.limits["heavy_load"]: value}
    return Reference(point.model, resolve(point.model.with_defaults(definitions)), QUICK)


def stretch(model: Model, load: Formula) -> Formula:
    """At the critical value, `1 - load` over orbitq's `1 - rho`, but for its sign."""
    t = sympy.Symbol(model.limits["heavy_load"])
    return t * load.diff(t)


def in_own_load(rate: Value, point: Reference, load: Node) -> Value:
    """The rate of the gamma limit of a counter times `1 - load`."""
    values, formula = at_value(point, Fraction(to_fraction(point.heavy.critical))).values(), to_sympy(load)
    factor = abs(numeric(stretch(point.model, formula), values, {}))
    if not factor or abs(numeric(formula, values, {}) - 1) > 100 * point.heavy.error * factor:
        cause = "the rate depends on the meaning of rho, and the file's rho does not pass 1 at the edge of stability"
        raise NotApplicableError(point.model.source, cause, "Define rho so that it does.")
    return Value(rate.value / factor, 3 * rate.error / factor)
