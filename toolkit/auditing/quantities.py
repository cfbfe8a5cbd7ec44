"""What a claim can be about: each quantity's derived formula, and its value by an independent route."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import mpmath

from orbitq.approximations import ORBIT_LAWS, PHASE_LAWS, law_of
from orbitq.auditing.case import DIGITS, Case, Point
from orbitq.derive.markov.chain import fresh_symbol, point_of
from orbitq.derive.markov.slow_retrial.series import AlongTheLimit, NumericSeries
from orbitq.derive.supplementary.taylor import QUANTITIES
from orbitq.exact import solve_model
from orbitq.language.errors import ModelError, NotApplicableError, suggest
from orbitq.language.model import Model
from orbitq.numerics.approximations.discrete import DiscreteLaw, kolmogorov
from orbitq.numerics.references.loss_system import AttemptsReference
from orbitq.studies.bounds import bounds_of
from orbitq.studies.simulation import run_simulation

Arguments = Mapping[str, Any]
_SIMULATED_EVENTS = 40_000_000


class Value(NamedTuple):
    """`error` bounds the error; for a simulated value it is four standard errors."""

    value: Any
    error: Any
    simulated: bool = False


@dataclass(frozen=True)
class Quantity:
    """`variables` are those beside the parameters, by their usual letters; "phase" stands for the phase's."""

    value: Callable[[Point, Arguments], Value]
    formula: Callable[[Case], Any] = lambda _: None
    variables: tuple[str, ...] = ()


def _close(value: Any) -> Value:
    return Value(value, max(abs(value), 1e-10) * 10.0**-DIGITS)


def _measure(text: str, own: str | None = None) -> Callable[[Point, Arguments], Value]:
    """The value of an expression in the language of measures, or of the model's `own` measure."""

    def value(point: Point, _: Arguments) -> Value:
        model = point.model
        if len(model.open_ended) > 1 or (
            model.clocks and not (model.queue and model.queue.is_mg1(point.parameters.values))
        ):
            run = run_simulation(
                model.with_measures({"#": text}), point.parameters, _SIMULATED_EVENTS, None, 0, 0.95, False
            )
            found = run.measures[own or "#"]
            return Value(mpmath.mpf(found.value), 4 * found.standard_error, simulated=True)
        if point.twin and not (own in point.twin.model.measures or text.startswith(f"E({model.orbit}")):
            point = Point(model, point.parameters)
        solution = point.solution(None if own else text)
        result = mpmath.mpf(solution.measures[own or "#"])
        return Value(result, solution.error_estimate * max(1, abs(result)))

    return value


def _from_law(term: Callable[[int, Arguments], Any]) -> Callable[[Point, Arguments], Value]:
    def value(point: Point, arguments: Arguments) -> Value:
        solution = point.solution(None, not arguments.get("rough"))
        if not len(solution.joint):
            raise NotApplicableError(point.model.source, "the law is not known from moments alone", "")
        found = mpmath.fsum(term(i, arguments) * mpmath.mpf(mass) for i, mass in enumerate(solution.orbit.pmf))
        return Value(found, 10 * solution.error_estimate)

    return value


def _general(name: str | tuple[int, int]) -> Quantity:
    def formula(case: Case) -> Any:
        moments = case.derivation(moments=2 if isinstance(name, str) else max(sum(name), 2)).moments
        if moments is None or moments.joint_factorial is None:
            raise NotApplicableError(case.model.source, "attempts are counted in plain M/G/1 only", "Use `mg1`.")
        return getattr(moments, name) if isinstance(name, str) else moments.joint_factorial[name]

    def value(point: Point, _: Arguments) -> Value:
        if point.twin is None:
            found = (
                solve_model(point.model, point.parameters, None, 2 if isinstance(name, str) else sum(name)).moments
                or {}
            )
            if "joint_factorial" not in found:
                raise NotApplicableError(point.model.source, "attempts are counted in plain M/G/1 only", "Use `mg1`.")
            result = mpmath.mpf(found[name] if isinstance(name, str) else found["joint_factorial"][name])
            return Value(result, 1e-15 * abs(result))
        reference = _attempts(point, max(2, name[0]) if isinstance(name, tuple) else 2)
        f = reference.factorial_moment
        values: dict[Any, Callable[[], Any]] = {
            "attempts_mean": lambda: f(1, 0),
            "attempts_variance": lambda: f(2, 0) + f(1, 0) - f(1, 0) ** 2,
            "covariance": lambda: f(1, 1) - f(1, 0) * f(0, 1),
            "autocovariance_integral": reference.autocovariance_integral,
        }
        result = f(*name) if isinstance(name, tuple) else values[name]()
        return Value(result, 1e10 * point.solution().error_estimate * max(1, abs(result)))

    return Quantity(value, formula)


@cache
def _attempts(point: Point, order: int) -> AttemptsReference:
    return AttemptsReference(point.chain, point.solution(), order)


def _orbit_moment(model: Model, text: str, pick: Callable[[Any], Any], order: int = 2) -> Quantity:
    def formula(case: Case) -> Any:
        moments = case.derivation(moments=max(order, 2)).moments
        if moments is None or (found := pick(moments)) is None:
            return None
        return None if found.free_symbols & moments.unknowns.keys() else found

    return Quantity(_measure(text.replace("#", model.orbit)), formula)


def _series(r: int, k: int) -> Quantity:
    def formula(case: Case) -> Any:
        slow = case.derivation(order=k).slow_retrial
        found = (slow.mean_series if r == 1 else slow.variance_series) or [None] * (k + 1)
        return None if found[k] is None or found[k].is_Float or found[k] == slow.kappa else found[k]

    def value(point: Point, _: Arguments) -> Value:
        if k == 0:
            return _close(point.gaussian[r - 1])
        family = AlongTheLimit(point.engine.symbolic, point.engine.scaling)
        series = NumericSeries(family, point_of(point.markov.parameters), float(point.gaussian[0]))
        found = mpmath.mpf(series.cumulants(r, k)[r][k])
        return Value(found, 1e-22 * max(abs(found), 1))

    return Quantity(value, formula)


def _phase_law(point: Point, arguments: Arguments) -> Value:
    phases, phase = point.engine.symbolic.chain.phases, arguments["phase"]
    law = point.slow.phase_law(arguments["x"])
    return _close(mpmath.fsum(p for k, p in law.items() if ((sum(phases[k]),) if point.twin else phases[k]) == phase))


def _distance(name: str, of: str | None) -> Quantity:
    def value(point: Point, _: Arguments) -> Value:
        solution, laws = Point(point.model, point.parameters).solution(None, False), point.approximations
        exact = law_of(point.model, point.parameters, of, solution.phases) if of else DiscreteLaw(solution.orbit.pmf)
        return Value(mpmath.mpf(kolmogorov(exact, laws.phase_law(name, of) if of else laws.orbit_law(name))), 1e-8)

    return Quantity(value)


def _second_order(case: Case) -> Any:
    second = case.derivation().second_order
    if second is None:
        return None
    w, rho = (fresh_symbol(case.model, name) for name in ("w", "rho"))
    return second.characteristic_function.xreplace({second.u: (1 - rho) * w})


def _no_reference(point: Point, _: Arguments) -> Value:
    raise NotApplicableError(point.model.source, "the quantity is known by its derived formula only", "")


def _table(model: Model) -> dict[str, Quantity]:
    mean, variance = (
        _orbit_moment(model, "E(#)", lambda m: m.orbit_mean),
        _orbit_moment(model, "E(#^2) - E(#)^2", lambda m: m.orbit_variance),
    )
    table = {
        **dict.fromkeys(("orbit.mean", "moments.orbit_mean"), mean),
        **dict.fromkeys(("orbit.variance", "moments.orbit_variance"), variance),
        **{f"moments.{name}": _general(name) for name in QUANTITIES[2:]},
        **{f"measures.{name}": Quantity(_measure("0", name)) for name in model.measures},
        **{f"kolmogorov.{name}": _distance(name, None) for name in ORBIT_LAWS},
        "orbit.pmf": Quantity(_from_law(lambda i, a: int(i == a["orbit"])), variables=("orbit",)),
        "generating_function": Quantity(
            _from_law(lambda i, a: a["z"] ** i), lambda c: c.derivation().generating_function, ("z",)
        ),
        "characteristic_function": Quantity(_from_law(lambda i, a: mpmath.expj(a["u"] * i)), variables=("u",)),
        "heavy_load.second_order": Quantity(_no_reference, _second_order, ("w", "rho")),
        "slow_retrial.phase_law": Quantity(_phase_law, lambda c: c.derivation().slow_retrial.phase_law, ("x", "phase")),
        "slow_retrial.fixed_point": _series(1, 0),
        "slow_retrial.variance": _series(2, 0),
    }

    def limit(section: str, name: str, value: Callable[[Point, Arguments], Any], *variables: str) -> None:
        table[f"{section}.{name}"] = Quantity(
            lambda point, at: _close(value(point, at)),
            lambda case: getattr(getattr(case.derivation(), section), name),
            variables,
        )

    limit("slow_retrial", "drift", lambda point, at: point.slow.at(at["x"])[0], "x")
    limit("slow_retrial", "diffusion", lambda point, at: point.slow.at(at["x"])[1], "x")
    limit("heavy_load", "critical", lambda point, _: point.gamma[0])
    limit("heavy_load", "shape", lambda point, _: point.gamma[1])
    limit("heavy_load", "rate", lambda point, _: point.gamma[2])
    table["bounds.erlang"] = Quantity(
        lambda p, _: Value(b := mpmath.mpf(bounds_of(p.model, p.parameters).erlang), 1e-15 * b)
    )
    table["bounds.palm"] = Quantity(
        lambda p, _: Value(b := mpmath.mpf(bounds_of(p.model, p.parameters).palm), 1e-15 * b)
    )
    return table


def find_quantity(model: Model, path: str, place: str) -> Quantity:
    """A JSON path, or an expression in the language of measures."""
    table, dotted = _table(model), re.sub(r"\[(\d+(?:, ?\d+)?)\]", r".\1", path.strip())
    if dotted in table:
        return table[dotted]
    if match := re.fullmatch(r"slow_retrial\.(mean|variance)_series\.([0-6])", dotted):
        return _series(1 + (match[1] == "variance"), int(match[2]))
    if match := re.fullmatch(r"moments\.factorial\.(\d|1\d|20)", dotted):
        n = int(match[1])
        return _orbit_moment(
            model, f"E({' * '.join(['#^0', *(f'(# - {k})' for k in range(n))])})", lambda m: m.factorial[n], n
        )
    if match := re.fullmatch(r"moments\.joint_factorial\.(\d), ?(\d)", dotted):
        return _general((int(match[1]), int(match[2])))
    if match := re.fullmatch(r"orbit\.pmf\.(\d{1,6})", dotted):
        return Quantity(_measure(f"P({model.orbit} == {match[1]})"))
    if (match := re.fullmatch(r"kolmogorov\.(\w+)\((.+)\)", dotted)) and match[1] in PHASE_LAWS:
        return _distance(match[1], match[2])
    if re.search(r"\b(P|E|rate)\(", path):
        model.with_measures({"quantity": path})
        return Quantity(_measure(path))
    raise ModelError(place, f"unknown quantity {path!r}", suggest(path, [*table, "stability"]))
