"""`Derivation`: all that `orbitq derive` finds about a model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from orbitq.derive import balance, several_orbits
from orbitq.derive.algebra.field import OverBudgetError
from orbitq.derive.engine import DECLINED, HEAVY_KEYS, SLOW_KEYS, Engine, reason
from orbitq.derive.general import limits
from orbitq.derive.general.engine import GeneralEngine
from orbitq.derive.general.moments import moment_formulas
from orbitq.derive.general.service import GeneralQueue, is_general
from orbitq.derive.generating_function import generating_function
from orbitq.derive.model.definition import Model
from orbitq.derive.model.errors import LimitError, NotApplicableError
from orbitq.derive.model.parameters import Parameters, size_limits, sizing_parameters
from orbitq.derive.results import (
    Attempts,
    Equations,
    HeavyLoad,
    MatrixForm,
    Moments,
    SecondOrder,
    SlowRetrial,
)
from orbitq.derive.second_order import second_order
from orbitq.derive.symbolic import SymbolicChain, assign_roles
from orbitq.selfcheck import Check, check_general, self_check

_LATER = (
    "balance_equations",
    "characteristic_equations",
    "generating_function",
    "matrix_form",
    "second_order",
    "moments",
    "attempts",
)
_ONLY_MG1 = "it is for a [queue] with one server, Poisson arrivals and no other feature"


@dataclass(frozen=True)
class Derivation:
    """Formulas in the plain SymPy symbols of the parameters named in `symbols`.

    They hold where those are positive (or negative, if their default is) and `assumptions` are
    true. `fixed` is what was put in for the other parameters. Phases are tuples of the values of
    `variables`. The properties are derived on first use. A result that is None then has its reason
    in `reasons`, under its name.
    """

    model: Model
    symbols: tuple[str, ...]
    fixed: dict[str, Any]
    variables: tuple[str, ...]
    stability: Any
    slow_retrial: SlowRetrial
    heavy_load: HeavyLoad
    assumptions: tuple[Any, ...] = ()
    checks: tuple[Check, ...] = ()
    reasons: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    phase_count: int = 0
    _stages: dict[str, Callable[[], Any]] = field(default_factory=dict, repr=False)
    _found: dict[str, Any] = field(default_factory=dict, repr=False)

    def _stage(self, name: str) -> Any:
        if name not in self._found and name not in self.reasons:
            try:
                with size_limits(self.model.source):
                    self._found[name] = self._stages[name]()
            except DECLINED as error:
                self.reasons[name] = reason(error)
        return self._found.get(name)

    @property
    def balance_equations(self) -> Equations | None:
        """For each phase, outflow = inflow, in the function `P` of the state."""
        found: Equations | None = self._stage("balance_equations")
        return found

    @property
    def characteristic_equations(self) -> Equations | None:
        """The same in `H`, the sum of `exp(I * u * i) * P` over the orbit i."""
        found: Equations | None = self._stage("characteristic_equations")
        return found

    @property
    def generating_function(self) -> Any:
        """`E z^i`, exactly."""
        return self._stage("generating_function")

    @property
    def matrix_form(self) -> MatrixForm | None:
        found: MatrixForm | None = self._stage("matrix_form")
        return found

    @property
    def second_order(self) -> SecondOrder | None:
        found: SecondOrder | None = self._stage("second_order")
        return found

    @property
    def moments(self) -> Moments | None:
        found: Moments | None = self._stage("moments")
        return found

    @property
    def attempts(self) -> Attempts | None:
        found: Attempts | None = self._stage("attempts")
        return found


def derive(model: Model, parameters: Parameters, *, check: bool, moments: int) -> Derivation:
    queue = GeneralQueue(model, parameters) if is_general(model, parameters) else None
    with size_limits(model.source):
        try:
            if model.clocks:
                return _with_clocks(model, queue, check, moments)
            if len(model.open_ended) > 1:
                return _several_orbits(model, parameters)
            return _one_orbit(SymbolicChain.of(model, parameters), queue, check, moments)
        except OverBudgetError:
            raise LimitError(model.source, "the rates are too large to expand", "Simplify them.") from None


def _second_order(model: Model, engine: Engine | GeneralEngine) -> SecondOrder:
    correction = engine.correction
    return second_order(model, engine.heavy_load, correction)


def _general_stages(
    queue: GeneralQueue, engine: Engine | GeneralEngine, order: int
) -> dict[str, Callable[[], Any]]:
    return {
        "moments": lambda: moment_formulas(queue, order),
        "attempts": lambda: limits.attempts(queue, engine.slow_retrial, engine.heavy_load),
    }


def _one_orbit(symbolic: SymbolicChain, queue: GeneralQueue | None, check: bool, order: int) -> Derivation:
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
        "second_order": lambda: _second_order(model, engine),
    }
    stages |= _general_stages(queue, engine, order) if queue else {}
    reasons = {name: _ONLY_MG1 for name in _LATER if name not in stages}
    return Derivation(
        model=model,
        symbols=tuple(name for name in symbolic.free if name in symbolic.in_rates),
        fixed=symbolic.roles.formulas(),
        variables=chain.variables,
        stability=stability,
        slow_retrial=engine.slow_retrial,
        heavy_load=engine.heavy_load,
        assumptions=tuple(assumptions),
        checks=self_check(engine) if check else (),
        reasons=reasons | ({} if why_not is None else {"stability": why_not}),
        warnings=chain.warnings + tuple(f"{model.source}: {text}" for text in _cautions(engine)),
        phase_count=len(chain.phases),
        _stages=stages,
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


def _with_clocks(model: Model, queue: GeneralQueue | None, check: bool, order: int) -> Derivation:
    if queue is None:
        cause = f"the clock {next(iter(model.clocks))!r} is not exponential, and the model is not plain M/G/1"
        raise NotApplicableError(model.place("clocks"), cause, "Use `orbitq simulate`, or a phase-type law.")
    engine = GeneralEngine(queue)
    stability, why_not = engine.stability
    stages = _general_stages(queue, engine, order)
    stages["generating_function"] = lambda: limits.generating_function(queue)
    stages["second_order"] = lambda: _second_order(model, engine)
    why = "the service time is not of phase type; the supplementary-variable equation is under attempts"
    return Derivation(
        model=model,
        symbols=tuple(queue.free),
        fixed=queue.roles.formulas(),
        variables=tuple(name for name in model.ranges if name != model.orbit),
        stability=stability,
        slow_retrial=engine.slow_retrial,
        heavy_load=engine.heavy_load,
        checks=check_general(engine) if check else (),
        reasons={name: why for name in _LATER if name not in stages}
        | ({"stability": why_not} if why_not else {}),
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
        reasons=dict.fromkeys(("stability", *_LATER[1:]), why),
        _stages={"balance_equations": lambda: several_orbits.balance_equations(model, parameters, roles)},
    )
