"""The stability condition, the gamma limit and the drift with N as a symbol, each with how it is known."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import sympy

from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.roots import closed_root
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.any_size.inference import infer
from orbitq.derive.markov.any_size.sums import product_sums
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.heavy_load.limit import at_radical
from orbitq.derive.markov.heavy_load.stability import is_negative
from orbitq.derive.markov.stages import SLOW_KEYS, Engine
from orbitq.derive.results import HeavyLoad, SlowRetrial
from orbitq.language.errors import ModelError, NotApplicableError, OrbitqError, OverBudgetError, Reason, suggest
from orbitq.language.parameters import resolve

_MOST_PHASES = 200


class Kept(NamedTuple):
    """`labels` says of each result, by its JSON path, whether it is proved or inferred."""

    stability: Any
    slow_retrial: SlowRetrial
    heavy_load: HeavyLoad
    labels: dict[str, str]
    reasons: dict[str, str]


def keep_symbolic(engine: Engine, name: str) -> Kept:
    symbolic = engine.symbolic
    if name not in symbolic.roles.sizing or not isinstance(symbolic.actual.parameters.values[name], int):
        cause = f"{name!r} is not a whole number that sizes the state space"
        raise ModelError("--keep", cause, suggest(name, symbolic.roles.sizing) if symbolic.roles.sizing else "Drop it.")
    cases, labels = _Cases(engine, name), dict[str, str]()
    stability, heavy = cases.stability(labels), cases.heavy_load(labels)
    reasons = {} if stability is not None else {"stability": engine.stability[1] or cases.no_pattern}
    return Kept(stability, _slow_retrial(engine, name, labels), heavy, labels, reasons)


def _slow_retrial(engine: Engine, name: str, labels: dict[str, str]) -> SlowRetrial:
    at_default = engine.slow_retrial
    if at_default.x is None:
        return at_default
    why = f"it has no formula in {name}; derive without --keep gives it for one {name}"
    result = SlowRetrial(
        at_default.x,
        at_default.kappa,
        at_default.shrinking,
        fixed_points=at_default.fixed_points,
        reasons=dict.fromkeys(SLOW_KEYS, why),
    )
    try:
        sums = product_sums(engine.symbolic, engine.scaling, name)
    except NotApplicableError as error:
        return replace(result, reasons=result.reasons | dict.fromkeys(("phase_law", "drift"), Reason.of(error)))
    labels |= dict.fromkeys(
        ("slow_retrial.phase_law", "slow_retrial.drift"), f"proved for all {name}, by detailed balance"
    )
    phase: Any = tuple(map(sympy.Symbol, engine.symbolic.chain.variables))
    return replace(
        result,
        phases=(phase,),
        names=sums.names,
        weights={phase: sums.weight},
        phase_law={phase: sums.law},
        drift=sums.drift,
        short_drift=sums.short_drift,
    )


class _Cases:
    def __init__(self, engine: Engine, name: str) -> None:
        self.default, self.name, self.size = engine, name, sympy.Symbol(name)
        self.engine = cache(self._engine)
        self.no_pattern = f"its cases for small {name} follow no rational function of {name}, or are too large"
        self.lowest = next((n for n in range(1, 12) if self.engine(n)), 1)

    def _engine(self, n: int) -> Engine | None:
        symbolic = self.default.symbolic
        parameters = symbolic.actual.parameters
        model = symbolic.model.with_defaults(parameters.definitions | {self.name: n})
        try:
            case = SymbolicChain.of(model, replace(resolve(model), given=parameters.given))
        except OrbitqError:
            return None
        return Engine(case) if len(case.chain.phases) <= _MOST_PHASES else None

    def infer(self, quantity: Callable[[Engine], Any], labels: dict[str, str], *keys: str) -> Ratio | None:
        @cache
        def case(n: int) -> Any:
            try:
                return quantity(engine) if (engine := self.engine(n)) else None
            except NotApplicableError:
                return None

        found = infer(case, self.size, self.lowest)
        if found is not None:
            labels |= dict.fromkeys(keys, found.label(self.name))
        return found.formula if found else None

    def deciding(self, engine: Engine) -> Any:
        """A polynomial with the sign of the drift at a large orbit, scaled alike for every N."""
        drift = engine.expansion.drift(0)
        polynomial = engine.symbolic.domain.split_sign(drift)[0] if drift else drift.top
        if not drift:
            raise OverBudgetError
        t = sympy.Symbol(engine.symbolic.model.limits.get("heavy_load", ""))
        lead = max(drift.field.coefficients(polynomial, t).items())[1].leading_coefficient()
        return drift.field.expand(polynomial) / abs(int(lead))

    def tidy(self, field: Field) -> Tidy:
        return Tidy(field, self.default.symbolic.domain)

    def stability(self, labels: dict[str, str]) -> Any:
        symbolic, (condition, _) = self.default.symbolic, self.default.stability
        if symbolic.chain.top is not None or (drift := self.infer(self.deciding, labels, "stability")) is None:
            return None
        if not drift.top.is_constant():
            return symbolic.roles.bind(
                is_negative(symbolic, drift, sympy.Symbol(symbolic.model.limits.get("heavy_load", "")))
            )
        return condition if condition is not None else sympy.sympify(drift.top == -1)

    def heavy_load(self, labels: dict[str, str]) -> HeavyLoad:
        at_default = self.default.heavy_load
        if at_default.parameter is None:
            return at_default
        t, found = sympy.Symbol(at_default.parameter), dict[str, Any]()
        critical = equation = exact = None
        if (deciding := self.infer(self.deciding, labels, "heavy_load.critical_equation")) is not None:
            tidy = self.tidy(deciding.field)
            equation = sympy.Eq(tidy.polynomial(deciding.top), 0, evaluate=False)
            if 0 < deciding.field.degree(deciding.top, t) <= 2:
                top = deciding.top * self.default.symbolic.domain.sign_at_point(deciding.field, deciding.bottom)
                critical, exact = closed_root(tidy, top, t, rising=bool(at_default.raises_load))
                labels["heavy_load.critical"] = labels["heavy_load.critical_equation"]
        for key in ("shape", "rate"):

            def quantity(engine: Engine, key: str = key) -> Any:
                return _reduced(engine, key, t) if exact is None else getattr(engine.heavy_load, key)

            if (ratio := self.infer(quantity, labels, f"heavy_load.{key}")) is not None:
                tidy = self.tidy(ratio.field)
                formula = 1 + tidy(ratio - 1) if key == "shape" and ratio - 1 else tidy(ratio)
                found[key] = formula if critical is None else at_radical(formula, t, critical)
        missing = [
            key for key in ("critical", "critical_equation", "shape", "rate") if f"heavy_load.{key}" not in labels
        ]
        return replace(
            at_default,
            critical=critical,
            critical_equation=equation,
            shape=found.get("shape"),
            rate=found.get("rate"),
            reasons=dict.fromkeys(missing, self.no_pattern),
        )


def _reduced(engine: Engine, key: str, t: Any) -> Any:
    """The shape or the rate as a function of t, before a radical is put in for it."""
    expansion = engine.expansion
    half = expansion.diffusion() / 2
    slope = expansion.drift(0).derivative(t) * expansion.field(t) * (1 if engine.heavy_load.raises_load else -1)
    ratio = expansion.drift(1) / half + 1 if key == "shape" else slope / half
    return ratio.field.expand(ratio.top) / ratio.field.expand(ratio.bottom)
