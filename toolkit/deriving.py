"""Choose the methods that apply to a model, and gather them in a `Derivation`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from orbitq.derivation import LATER, Derivation, Request
from orbitq.derive.counters import balance as several_orbits
from orbitq.derive.markov.any_size.stages import keep_symbolic
from orbitq.derive.markov.chain import SymbolicChain, assign_roles
from orbitq.derive.markov.exact import balance
from orbitq.derive.markov.exact.factorial_moments import factorial_moments
from orbitq.derive.markov.exact.generating_function import generating_function
from orbitq.derive.markov.slow_retrial.series import CUMULANTS, sigma_series
from orbitq.derive.markov.stages import HEAVY_KEYS, SLOW_KEYS, Engine
from orbitq.derive.results import HeavyLoad, SecondOrder, SigmaSeries, SlowRetrial
from orbitq.derive.second_order import second_order
from orbitq.derive.supplementary import limits, transforms
from orbitq.derive.supplementary.moments import moment_formulas
from orbitq.derive.supplementary.service import GeneralQueue, is_general
from orbitq.derive.supplementary.stages import GeneralEngine
from orbitq.language.errors import LimitError, NotApplicableError, OverBudgetError, Reason
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, size_limits, sizing_parameters
from orbitq.selfcheck import check_general, check_kept, self_check

_ONLY_MG1 = "it is for a [queue] with one server, Poisson arrivals and no other feature"


def derive(model: Model, parameters: Parameters, request: Request) -> Derivation:
    queue = GeneralQueue(model, parameters) if is_general(model, parameters) else None
    if request.keep and (model.clocks or len(model.open_ended) > 1):
        raise NotApplicableError("--keep", "it needs a Markov model with one orbit", "Drop it.")
    with size_limits(model.source):
        try:
            if model.clocks:
                return _with_clocks(model, queue, request)
            if len(model.open_ended) > 1:
                return _several_orbits(model, parameters)
            return _one_orbit(SymbolicChain.of(model, parameters), queue, request)
        except OverBudgetError:
            raise LimitError(model.source, "the rates are too large to expand", "Simplify them.") from None


def _second_order(model: Model, engine: Engine | GeneralEngine) -> SecondOrder:
    correction = engine.correction
    return second_order(model, engine.heavy_load, correction)


def _general_stages(queue: GeneralQueue, engine: Engine | GeneralEngine, order: int) -> dict[str, Callable[[], Any]]:
    return {
        "moments": lambda: moment_formulas(queue, order),
        "attempts": lambda: transforms.attempts(queue, engine.slow_retrial, engine.heavy_load),
    }


def _one_orbit(symbolic: SymbolicChain, queue: GeneralQueue | None, request: Request) -> Derivation:
    engine, chain, model = Engine(symbolic), symbolic.chain, symbolic.model
    stability, why_not = engine.stability
    free = set(symbolic.free)
    assumptions = [c > 0 for c in symbolic.domain.constraints if {s.name for s in c.free_symbols} <= free]
    if stability is not None and chain.top is None:
        assumptions += engine.expansion.large.assumptions
    stages: dict[str, Callable[[], Any]] = {
        "balance_equations": lambda: balance.balance_equations(symbolic),
        "characteristic_equations": lambda: balance.characteristic_equations(symbolic),
        "generating_function": lambda: generating_function(symbolic),
        "matrix_form": engine.matrix_form,
        "heavy_terms": lambda: engine.heavy_terms(request.order),
        "tail": engine.tail,
        "moments": lambda: factorial_moments(symbolic, request.moments),
        "second_order": lambda: _second_order(model, engine),
    }
    stages |= _general_stages(queue, engine, request.moments) if queue else {}
    reasons = {name: _ONLY_MG1 for name in LATER if name not in stages}
    slow = engine.slow_retrial
    if request.order and slow.x is not None and not request.keep:
        try:
            slow = replace(slow, series=sigma_series(symbolic, engine.scaling, slow, request.order))
        except NotApplicableError as error:
            slow = replace(slow, series=SigmaSeries.missing(model.measures, request.order, Reason.of(error)))
    result = Derivation(
        model=model,
        symbols=tuple(name for name in symbolic.free if name in symbolic.in_rates),
        fixed=symbolic.roles.formulas(),
        variables=chain.variables,
        stability=stability,
        slow_retrial=slow,
        order=request.order,
        heavy_load=engine.heavy_load,
        assumptions=tuple(assumptions),
        checks=self_check(engine) if request.check else (),
        reasons=reasons | ({} if why_not is None else {"stability": why_not}),
        warnings=chain.warnings + tuple(f"{model.source}: {text}" for text in _cautions(engine)),
        phase_count=len(chain.phases),
        _stages=stages,
    )
    return _kept(result, engine, request) if request.keep else result


def _kept(result: Derivation, engine: Engine, request: Request) -> Derivation:
    name = request.keep or ""
    kept = keep_symbolic(engine, name)
    why = f"it has no formula in {name}; derive without --keep gives it for one {name}"
    return replace(
        result,
        symbols=(*result.symbols, name),
        fixed={other: value for other, value in result.fixed.items() if other != name},
        stability=kept.stability,
        slow_retrial=kept.slow_retrial,
        heavy_load=kept.heavy_load,
        labels=kept.labels,
        checks=result.checks + (check_kept(engine, kept, name) if request.check else ()),
        reasons=dict.fromkeys(LATER, why) | kept.reasons,
        order=0,
        phase_count=0,
    )


def _cautions(engine: Engine) -> list[str]:
    symbolic, points, gamma = engine.symbolic, engine.slow_retrial.fixed_points, engine.heavy_load.values
    found = []
    if edge := sorted(symbolic.actual.switched_off.intersection(symbolic.free)):
        found.append(
            f"at the default of {', '.join(edge)} a rate is zero. The formulas are for positive rates; "
            "fix that value with --set to derive the special case."
        )
    if points is not None and (stable := sum(point.stable for point in points)) != 1:
        found.append(
            f"at these values the drift has {stable or 'no'} stable positive roots. "
            "The fixed point and the Gaussian law describe the orbit only where it has exactly one."
        )
    if gamma is not None and gamma.shape <= 0:
        found.append(
            "at these values the shape is not positive, so there is no gamma limit: "
            "(1 - rho) times the orbit tends to zero."
        )
    return found


def _with_clocks(model: Model, queue: GeneralQueue | None, request: Request) -> Derivation:
    if queue is None:
        cause = f"the clock {next(iter(model.clocks))!r} is not exponential, and the model is not plain M/G/1"
        raise NotApplicableError(model.place("clocks"), cause, "Use `orbitq simulate`, or a phase-type law.")
    engine = GeneralEngine(queue)
    stability, why_not = engine.stability
    stages = _general_stages(queue, engine, request.moments)
    stages["generating_function"] = lambda: transforms.generating_function(queue)
    stages["tail"] = lambda: transforms.tail(queue)
    stages["second_order"] = lambda: _second_order(model, engine)
    slow = engine.slow_retrial
    if request.order and slow.x is not None:
        slow = replace(slow, series=limits.sigma_series(queue, request.order, CUMULANTS))
    why = "it needs a service time of phase type"
    return Derivation(
        model=model,
        symbols=tuple(queue.free),
        fixed=queue.roles.formulas(),
        variables=tuple(name for name in model.ranges if name != model.orbit),
        stability=stability,
        slow_retrial=slow,
        order=request.order,
        heavy_load=engine.heavy_load,
        checks=check_general(engine) if request.check else (),
        reasons={name: why for name in LATER if name not in stages} | ({"stability": why_not} if why_not else {}),
        _stages=stages,
    )


def _several_orbits(model: Model, parameters: Parameters) -> Derivation:
    several_orbits.check_states(model, parameters)
    roles = assign_roles(model, parameters, sizing_parameters(model))
    why = f"the method needs one open-ended variable, and the model has {', '.join(model.open_ended)}"
    return Derivation(
        model=model,
        symbols=tuple(name for name in model.defaults if name not in roles.formulas()),
        fixed=roles.formulas(),
        variables=tuple(name for name in model.ranges if name not in model.open_ended),
        stability=None,
        slow_retrial=SlowRetrial(reasons=dict.fromkeys(SLOW_KEYS, why)),
        heavy_load=HeavyLoad(reasons=dict.fromkeys(HEAVY_KEYS, why)),
        reasons=dict.fromkeys(("stability", *LATER[1:]), why),
        _stages={"balance_equations": lambda: several_orbits.balance_equations(model, parameters, roles)},
    )
