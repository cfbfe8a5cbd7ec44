"""Add the constant C to a tail, as a formula and as a number."""

from collections.abc import Callable
from contextlib import suppress

import mpmath

from orbitq.derive.algebra.kinds import Formula, Point
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.results import Tail
from orbitq.language.errors import LimitError, NotApplicableError, Reason
from orbitq.language.expressions.evaluate import Real

_DIGITS = 40


def refined_base(tail: Tail, near: Real, value: Callable[[Formula, Real], Real]) -> Real:
    """The root of the tail's equation, to the working precision. `value` evaluates a formula at some z."""
    start = mpmath.mpf(near), near * (1 + mpmath.mpf(2) ** -40)
    return mpmath.findroot(lambda z: value(tail.equation.lhs, z), start, verify=False)


def with_constant(tail: Tail, constant: Callable[[], Formula], point: Point) -> Tail:
    try:
        if tail.equation is None:
            return tail._replace(reasons=tail.reasons | {"constant": tail.reasons["equation"]})
        tail = tail._replace(constant=constant())
    except NotApplicableError as error:
        return tail._replace(reasons=tail.reasons | {"constant": Reason.of(error)})
    if tail.values is None:
        return tail
    with mpmath.workdps(_DIGITS), suppress(LimitError, ArithmeticError):
        values = {symbol.name: numeric(value, {}, {}) for symbol, value in point.items()}

        def value(formula: Formula, z: Real) -> Real:
            return numeric(formula, values | {tail.z.name: z}, {})

        number = value(tail.constant, refined_base(tail, tail.values[0], value))
        if not number.imag and 0 < float(number.real) < mpmath.inf:
            return tail._replace(constant_value=float(number.real))
    return tail._replace(reasons=tail.reasons | {"constant_value": "its formula cannot be evaluated at these values"})
