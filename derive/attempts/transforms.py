"""The tail of M/G/1, and the joint law of its orbit and its attempts, with the limits of that."""

import mpmath
import sympy

from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.special import gamma_function
from orbitq.derive.attempts import equation
from orbitq.derive.attempts.equation import GROWTH, LAMBDA, SIGMA, SPEED, T, W, Y, Z, orbit_solution
from orbitq.derive.attempts.moments import RationalSolution
from orbitq.derive.attempts.service import GeneralQueue
from orbitq.derive.markov.chain import fresh_symbol, function_name
from orbitq.derive.results import Attempts, HeavyLoad, SlowRetrial, Tail
from orbitq.derive.tail import with_constant
from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.evaluate import Real, precise


def _variables(queue: GeneralQueue) -> dict[Symbol, Symbol]:
    own = {dummy: fresh_symbol(queue.model, dummy.name) for dummy in (Y, Z, T)}
    return own | {LAMBDA: queue.arrival, SIGMA: queue.retrial}


def _turned(product: Formula) -> Formula:
    """A product with its factors z - 1 and W - 1 written as 1 - z and 1 - W, which are positive."""
    a, b = sympy.Dummy(), sympy.Dummy()
    return product.xreplace({Z - 1: -a, W - 1: -b}).xreplace({a: 1 - Z, b: 1 - W})


def _idle_probability(queue: GeneralQueue) -> Formula:
    work = RationalSolution(queue, 1, bind=False)
    return work.tidy(work.solution.idle(0)[0, 0])


def tail(queue: GeneralQueue) -> Tail:
    """At the root of `W = z` above 1, G0'/G0 and G/G0 have simple poles: the shape is 1 minus the first residue."""
    variables, argument = _variables(queue), _turned(sympy.factor(-GROWTH.xreplace({Y: 1})))
    known = queue.transform(argument)
    if known is None and not queue.is_arbitrary:
        raise NotApplicableError(queue.model.source, f"the {queue.law.name} law has no geometric tail", "")
    seen = sympy.Function(function_name(queue.model, "W"))(Z) if known is None else known
    above, below = sympy.fraction(orbit_solution()[0])
    shape = 1 - above.xreplace({W: Z}) / below.xreplace({W: seen}).diff(Z)
    gap, shape = (queue.roles.bind(part.xreplace(variables)) for part in (seen - Z, shape))
    z, values = variables[Z], None
    reasons = {"base": "it has no closed form", "values": "they need a stable queue and a named service law"}
    if known is not None and 0 < queue.point[queue.arrival] * queue.value(1) < 1:
        base = _root_above_one(queue, gap.xreplace(queue.point), z)
        values = float(base), float(shape.xreplace(queue.point).xreplace({z: base}))
    found = Tail(z, sympy.Eq(gap, 0, evaluate=False), None, shape, values, reasons)
    return with_constant(found, lambda: _tail_constant(queue, seen, shape), queue.point)


def _tail_constant(queue: GeneralQueue, seen: Formula, shape: Formula) -> Formula:
    """`C = A / Gamma(shape)`, where G is `A (1 - w/z)^-shape` as w nears z. `seen` is W as a function of z."""
    variables, w = _variables(queue), fresh_symbol(queue.model, "w")
    ratio, whole = map(_turned, orbit_solution()[:2])
    above, below = sympy.fraction(whole)
    lead = -above.xreplace({W: Z}) / (Z * below.xreplace({W: seen}).diff(Z))
    regular = ratio.xreplace({W: seen}).xreplace({Z: w}) + (shape - 1) / (w - Z)
    amplitude = (
        _idle_probability(queue) * lead * (1 - 1 / Z) ** (shape - 1) * sympy.exp(sympy.Integral(regular, (w, 1, Z)))
    )
    return queue.roles.bind(amplitude.xreplace(variables)) / gamma_function(shape)


def _root_above_one(queue: GeneralQueue, gap: Formula, z: Symbol) -> Formula:
    """`gap`, which is W - z, is convex: negative from 1 to the root, and positive from there to the pole of W."""

    def excess(point: Real) -> Real:
        return mpmath.mpf(gap.xreplace({z: sympy.Float(point, 100)}).evalf(100))

    with mpmath.workdps(100):
        decay = queue.law.at(queue.parameters.values).over(precise).decay()
        pole = 1 + decay / precise(queue.parameters.values[queue.arrival.name])
        low = high = 1 + mpmath.mpf(1e-30)
        while excess(high) < 0 and pole - high > 1e-30 * high:
            low, high = high, min(2 * high, (high + pole) / 2)
        return sympy.Float(mpmath.findroot(excess, (low, high), solver="bisect", maxsteps=120, verify=False), 100)


def attempts(queue: GeneralQueue, slow: SlowRetrial, heavy: HeavyLoad) -> Attempts:
    """Both limits are taken in the joint generating function, with the orbit's own limits put in."""
    variables = _variables(queue)
    shrink, exponent = equation.characteristics()
    start_rate = orbit_solution()[2]
    B, F, G = (sympy.Function(function_name(queue.model, name)) for name in "BFG")
    function = F(Y, Z, T)
    evolution = sympy.Eq(function.diff(T), GROWTH * function + SPEED * function.diff(Z), evaluate=False)

    def over_service(integrand: Formula) -> Formula:
        return sympy.Integral(integrand * (1 - B(T)), (T, 0, sympy.oo))

    def slope(expression: Formula, small: Symbol) -> Formula:
        return sympy.factor(sympy.limit(expression / small, small, 0))

    idle = (1 / _turned(orbit_solution()[1])).xreplace({W: sympy.Function(queue.symbol)(LAMBDA * (1 - Z))}) * G(Z)
    joint = idle + start_rate * Y * over_service(G(Z * shrink) * sympy.exp(exponent))
    log_shrink = sympy.expand_log(sympy.log(shrink), force=True)

    in_heavy_load = in_slow_retrials = None
    if heavy.shape is not None:
        r, s, e = fresh_symbol(queue.model, "r"), fresh_symbol(queue.model, "s"), sympy.Dummy(positive=True)
        scaled = {Y: sympy.exp(-e * r), Z: sympy.exp(-e * s)}
        argument = s - slope(log_shrink.xreplace(scaled), e)
        weight = sympy.exp(sympy.limit(exponent.xreplace({Z: 1}), Y, 1))
        limit = weight * (1 + argument / heavy.rate) ** -heavy.shape
        in_heavy_load = start_rate.xreplace({LAMBDA: heavy.critical}) * over_service(limit)
    if slow.fixed_point is not None:
        total = slow.fixed_point * slope(log_shrink, SIGMA) + sympy.limit(exponent.xreplace({Z: 1}), SIGMA, 0)
        busy = start_rate * queue.moment(1)
        in_slow_retrials = 1 - busy + start_rate * Y * over_service(sympy.exp(sympy.factor(total.xreplace(variables))))
    parts = (evolution, joint, in_heavy_load, in_slow_retrials)
    return Attempts(*(None if part is None else queue.roles.bind(part.xreplace(variables)) for part in parts))
