"""Further terms of the two limits. Where the moments have closed forms, those are expanded."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from math import factorial
from typing import NoReturn

import mpmath
import sympy

from orbitq.derive.algebra.cumulants import cumulants_of
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.slow_retrial.limit import NO_ROOT
from orbitq.derive.markov.slow_retrial.series import CUMULANTS
from orbitq.derive.measures import measure_formulas
from orbitq.derive.results import Laurent, SigmaSeries, SlowRetrial
from orbitq.derive.supplementary.averages import TimedAverages
from orbitq.derive.supplementary.embedded import Embedded
from orbitq.derive.supplementary.heavy_load import HeavyLimit
from orbitq.derive.supplementary.series import OperatorSeries, in_powers, shrinking
from orbitq.derive.supplementary.setting import Setting
from orbitq.derive.supplementary.slow_retrial import SlowLimit
from orbitq.derive.supplementary.stationary import Stationary
from orbitq.derive.supplementary.values import DIGITS, Values
from orbitq.derive.terms.expansion import Expansion, coefficient, expanding
from orbitq.derive.terms.term import Term
from orbitq.language.errors import MomentError, NoClosedFormError, NotApplicableError, Reason
from orbitq.language.expressions.evaluate import Real

_LONGEST_TERM = 20_000
"""A term of a series with more leaves than this is given as a number only."""


def _closed_cumulants(setting: Setting, count: int) -> list[Term]:
    stationary = Stationary(Embedded(setting), {})
    falling = [setting.algebra.one, *map(stationary.factorial_moment, range(1, count + 1))]
    if stationary.unknowns:
        raise NoClosedFormError(cause="the equations of the moments do not close")
    return cumulants_of(falling)


def cumulant_series(limit: SlowLimit, order: int, count: int) -> dict[int, list[Term]]:
    """Entry k is the coefficient of `sigma^(k - 1)`. It may hold x, which then stands for the fixed point."""
    scaling, setting = limit.scaling, limit.setting.keeping(*limit.scaling.small)
    if not limit.has_root:
        raise setting.symbolic.declined(NO_ROOT)
    try:
        closed = _closed_cumulants(setting, count)
    except NoClosedFormError:
        return OperatorSeries(limit, setting, count, order).cumulants(count)
    series = (in_powers(term, setting, scaling, -1, order + 1) for term in closed)
    return {r: list(map(setting.bound, terms)) for r, terms in enumerate(series, 1)}


def at_values(limit: SlowLimit, terms: dict[int, list[Term]], values: Values, kappa: float) -> dict[int, list[Real]]:
    with mpmath.workdps(DIGITS):
        change = values.along(limit.cycle.change, limit.x)
        root = mpmath.findroot(change, (kappa, kappa * (1 + 1e-12)), tol=1e-60, verify=False)
    values.assume({limit.x: root})
    found = {r: list(map(values, own)) for r, own in terms.items()}
    if any(mpmath.isnan(value) for own in found.values() for value in own):
        raise MomentError(cause="it needs a moment of a clock's law that is infinite")
    return found


def sigma_series(
    limit: SlowLimit,
    order: int,
    terms_of: Callable[[int, int], dict[int, list[Term]]],
    write: Callable[[Term], Formula],
    slow: SlowRetrial,
) -> SigmaSeries:
    model, terms = limit.setting.model, dict[int, list[Term]]()
    result = SigmaSeries({r: [None] * (order + 1) for r in range(1, CUMULANTS + 1)}, dict.fromkeys(model.measures))
    for count in range(CUMULANTS, 0, -1):
        try:
            terms = terms_of(order, count)
            break
        except (MomentError, NoClosedFormError) as error:
            result.reasons.setdefault("cumulants", Reason.of(error))
    for r, own in terms.items():
        for k, term in enumerate(own):
            try:
                if term.size > _LONGEST_TERM and term.holds(limit.x):
                    raise NoClosedFormError(cause="the closed form is too large to be of use")
                result.cumulants[r][k] = write(limit.at_the_root(term))
            except NoClosedFormError as error:
                result.reasons.setdefault("cumulants", Reason.of(error))
    stable = [point.x for point in slow.fixed_points or () if point.stable]
    values = Values(model, limit.setting.values.parameters)
    result.reasons["values"] = (
        "the drift has no single stable root at these values"
        if len(stable) != 1
        else result.reasons.get("cumulants", "a clock's law lacks the moments for them")
    )
    if len(stable) == 1 and terms:
        with suppress(MomentError):
            found = at_values(limit, terms, values, stable[0])
            result.cumulant_values.update({r: [sympy.Float(v, 25) for v in own] for r, own in found.items()})
    _add_measures(limit, order, write, result)
    return result


def _add_measures(limit: SlowLimit, order: int, write: Callable[[Term], Formula], result: SigmaSeries) -> None:
    scaling, setting = limit.scaling, limit.setting.keeping(*limit.scaling.small)
    algebra, found = setting.algebra, dict[Formula, Term]()

    def label(term: Term) -> Formula:
        found[name := sympy.Dummy()] = term
        return name

    def declined() -> NoReturn:
        raise NoClosedFormError(cause="it has no closed form to expand")

    def leading(term: Term) -> Laurent:
        def of(expansion: Expansion) -> Laurent:
            series = expansion(term)
            power = int(series.power) if term else 0
            return Laurent(
                power, [setting.bound(coefficient(series, power + k, algebra.zero)) for k in range(order + 1)]
            )

        return expanding(shrinking(setting, scaling), order + 1, setting, of)

    stationary = cache(lambda own: Stationary(Embedded(own), {}))
    averages = cache(lambda: TimedAverages(setting, stationary, declined, label))
    measures = measure_formulas(setting.model, setting.roles, averages)
    for name, formula in measures.formulas.items():
        try:
            if formula is None:
                raise NoClosedFormError(cause=measures.reasons[name])
            power, terms = leading(algebra(formula, found))
            result.measures[name] = Laurent(power, list(map(write, terms)))
            numbers = list(map(setting.values, terms))
            if result.cumulant_values and all(map(mpmath.isfinite, numbers)):
                result.measure_values[name] = Laurent(power, [sympy.Float(number, 25) for number in numbers])
        except NotApplicableError as error:
            result.reasons[f"measures.{name}"] = Reason.of(error)


def correction(limit: HeavyLimit) -> list[Term]:
    """From the terms of first order in `1 - rho` of three cumulants, each times its power of `1 - rho`.

    By the form of `Correction`, that of the n-th is `(log - n * pole - shift * (n == 1)) (n - 1)! / rate^n`.
    """
    setting, algebra, critical = limit.setting, limit.algebra, limit.critical
    if Embedded(setting).low:
        raise NoClosedFormError(cause="the states near an empty orbit enter the next term")
    length = 2
    path = [critical, -critical] if limit.rising else [critical] * (length + 8)
    cumulants, rate = _closed_cumulants(setting, 3), limit.at_critical(limit.gamma[1])

    def of(expansion: Expansion) -> list[Term]:
        return [coefficient(expansion(term), 1 - n, algebra.zero) for n, term in enumerate(cumulants, 1)]

    terms = expanding({limit.t: (0, path)}, length, setting, of)
    first, second, third = ((term * rate**n / factorial(n - 1)).named("c#") for n, term in enumerate(terms, 1))
    pole = second - third
    log = second + 2 * pole
    return [log, pole, log - pole - first]
