"""`Derivation`: all that `orbitq derive` finds about a model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from orbitq.derive import balance, several_orbits
from orbitq.derive.algebra.field import OverBudgetError
from orbitq.derive.engine import HEAVY_KEYS, SLOW_KEYS, Engine, reason
from orbitq.derive.model.definition import Model
from orbitq.derive.model.errors import LimitError, NotApplicableError
from orbitq.derive.model.moves import Phase
from orbitq.derive.model.parameters import Parameters, size_limits, sizing_parameters
from orbitq.derive.results import HeavyLoad, SlowRetrial
from orbitq.derive.symbolic import SymbolicChain, assign_roles
from orbitq.selfcheck import Check, self_check

Equations = dict[Phase, Any]


@dataclass(frozen=True)
class Derivation:
    """Formulas in the plain SymPy symbols of the parameters named in `symbols`.

    They hold where those are positive (or negative, if their default is) and `assumptions` are
    true. `fixed` is what was put in for the other parameters. A result that is None has its reason
    in `reasons`, under its name. Phases are tuples of the values of `variables`.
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
    _balance: Callable[[], Equations] | None = field(default=None, repr=False)
    _characteristic: Callable[[], Equations] | None = field(default=None, repr=False)

    @cached_property
    def balance_equations(self) -> Equations | None:
        """For each phase, outflow = inflow, in the function `P` of the state."""
        return self._balance() if self._balance else None

    @cached_property
    def characteristic_equations(self) -> Equations | None:
        """The same in `H`, the sum of `exp(I * u * i) * P` over the orbit i."""
        return self._characteristic() if self._characteristic else None


def derive(model: Model, parameters: Parameters, *, check: bool) -> Derivation:
    with size_limits(model.source):
        try:
            if len(model.open_ended) > 1:
                return _several_orbits(model, parameters)
            return _one_orbit(SymbolicChain.of(model, parameters), check)
        except OverBudgetError:
            raise LimitError(model.source, "the rates are too large to expand", "Simplify them.") from None


def _one_orbit(symbolic: SymbolicChain, check: bool) -> Derivation:
    engine, chain = Engine(symbolic), symbolic.chain
    stability, why_not = engine.stability
    free = set(symbolic.free)
    assumptions = [c > 0 for c in symbolic.domain.constraints if {s.name for s in c.free_symbols} <= free]
    if stability is not None and chain.top is None:
        assumptions += engine.expansion.large.assumptions
    warnings = list(chain.warnings)
    if edge := sorted(symbolic.actual.switched_off & free):
        warnings.append(
            f"{symbolic.model.source}: at the default of {', '.join(edge)} a rate is zero. The formulas are "
            "for positive rates; fix that value with --set to derive the special case."
        )
    slow, heavy = engine.slow_retrial, engine.heavy_load
    if slow.fixed_points is not None and (stable := sum(point.stable for point in slow.fixed_points)) != 1:
        warnings.append(
            f"{symbolic.model.source}: at these values the drift has {stable or 'no'} stable positive roots. "
            "The fixed point and the Gaussian law describe the orbit only where it has exactly one."
        )
    if heavy.values is not None and heavy.values.shape <= 0:
        warnings.append(
            f"{symbolic.model.source}: at these values the shape is not positive, so there is no gamma "
            "limit: (1 - rho) times the orbit tends to zero."
        )
    return Derivation(
        model=symbolic.model,
        symbols=tuple(name for name in symbolic.free if name in symbolic.in_rates),
        fixed=symbolic.roles.formulas(),
        variables=chain.variables,
        stability=stability,
        slow_retrial=slow,
        heavy_load=heavy,
        assumptions=tuple(assumptions),
        checks=self_check(engine) if check else (),
        reasons={} if why_not is None else {"stability": why_not},
        warnings=tuple(warnings),
        phase_count=len(chain.phases),
        _balance=lambda: balance.balance_equations(symbolic),
        _characteristic=lambda: balance.characteristic_equations(symbolic),
    )


def _several_orbits(model: Model, parameters: Parameters) -> Derivation:
    several_orbits.check_states(model, parameters)
    roles = assign_roles(model, parameters, sizing_parameters(model))
    why = f"the method needs one open-ended variable, and the model has {', '.join(model.open_ended)}"
    reasons = dict.fromkeys(("stability", "characteristic_equations"), why)
    try:
        equations = several_orbits.balance_equations(model, parameters, roles)
    except NotApplicableError as error:
        equations, reasons["balance_equations"] = {}, reason(error)
    return Derivation(
        model=model,
        symbols=tuple(name for name in model.defaults if name not in roles.formulas()),
        fixed=roles.formulas(),
        variables=tuple(name for name in model.ranges if name not in model.open_ended),
        stability=None,
        slow_retrial=SlowRetrial(reasons=dict.fromkeys(SLOW_KEYS, why)),
        heavy_load=HeavyLoad(reasons=dict.fromkeys(HEAVY_KEYS, why)),
        reasons=reasons,
        phase_count=len(equations),
        _balance=(lambda: equations) if equations else None,
    )
