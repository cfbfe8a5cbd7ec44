"""The stability condition, the gamma limit and the drift with N as a symbol, each with how it is known."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property

import sympy

from orbitq.derive.algebra.field import Field, Ratio
from orbitq.derive.algebra.kinds import Condition, Formula, Symbol
from orbitq.derive.algebra.roots import closed_root
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.markov.any_size.inference import infer_around
from orbitq.derive.markov.any_size.sums import product_sums
from orbitq.derive.markov.any_size.thresholds import thresholds
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.heavy_load.limit import at_radical, root_conditions
from orbitq.derive.markov.heavy_load.stability import is_negative
from orbitq.derive.markov.stages import MarkovStages
from orbitq.derive.results import HeavyLoad, SlowRetrial
from orbitq.derive.stages import HEAVY_KEYS, SLOW_KEYS, Stages, stage
from orbitq.language.errors import (
    ModelError,
    NoClosedFormError,
    NotApplicableError,
    OrbitqError,
    OverBudgetError,
    Reason,
    suggest,
)
from orbitq.language.parameters import Parameters, resolve

_MOST_PHASES = 200


class AnySizeStages(Stages):
    """The stages of `one_size` with the size `name` as a symbol."""

    def __init__(self, one_size: MarkovStages, name: str) -> None:
        sizing = one_size.roles.sizing
        if name not in sizing or not isinstance(one_size.parameters.values[name], int):
            cause = f"{name!r} is not a whole number that sizes the state space"
            raise ModelError("--keep", cause, suggest(name, sizing) if sizing else "Drop it.")
        super().__init__(one_size.model, one_size.parameters, one_size.roles)
        self.one_size, self.name, self.cases = one_size, name, _Cases(one_size, name, self.labels)
        self.symbols = (*one_size.symbols, name)
        self.fixed = {other: value for other, value in self.fixed.items() if other != name}
        self.lacks = f"it has no formula in {name}, but may have one for a given {name}"

    @cached_property
    def assumptions(self) -> tuple[Condition, ...]:
        """The sizes are those at which all of the inferred results hold."""
        with suppress(NotApplicableError):
            self.stability()
        cases = self.cases
        own = [condition for condition in self.heavy_load.assumptions if condition != (cases.size > cases.least - 1)]
        sizes = [cases.size >= cases.least] * (cases.least > 1)
        sizes += [] if cases.most is None else [cases.size <= cases.most]
        return tuple(dict.fromkeys([*self.one_size.rate_assumptions, *own, *sizes]))

    def covers(self, parameters: Parameters) -> bool:
        size = parameters.number(self.name)
        return self.cases.least <= size <= (self.cases.most or size) and self.one_size.covers(parameters)

    def warnings(self, order: int = 0) -> tuple[str, ...]:
        return self.one_size.warnings()

    @stage
    def stability(self) -> Condition:
        if (condition := self.cases.stability()) is None:
            self.one_size.stability()
            raise self.declined(self.cases.no_pattern)
        return condition

    def _heavy_load(self) -> HeavyLoad:
        return self.cases.heavy_load()

    def _slow_retrial(self) -> SlowRetrial:
        own = self.one_size.slow_retrial
        if own.x is None:
            return own
        reasons: dict[str, str] = dict.fromkeys(SLOW_KEYS, Reason.of(NoClosedFormError(cause=self.lacks)))
        result = SlowRetrial(own.x, own.kappa, own.shrinking, fixed_points=own.fixed_points, reasons=reasons)
        try:
            sums = product_sums(self.one_size.symbolic, self.one_size.scaling, self.name)
        except NotApplicableError as error:
            return replace(result, reasons=reasons | dict.fromkeys(("phase_law", "drift"), Reason.of(error)))
        if sums.diffusion is None:
            reasons["diffusion"] = f"it is no sum in {self.name} alone; `generic` has it through the recurrence of g"
        for key in ("phase_law", "drift", "diffusion")[: 2 if sums.diffusion is None else 3]:
            self.labels[f"slow_retrial.{key}"] = f"proved for all {self.name}, by detailed balance"
        phase = tuple(map(sympy.Symbol, self.variables))
        return replace(
            result,
            phases=(phase,),
            names=sums.names,
            weights={phase: sums.weight},
            phase_law={phase: sums.law},
            drift=sums.drift,
            short_drift=sums.short_drift,
            diffusion=sums.diffusion,
        )


class _Cases:
    """The model at small sizes. What is inferred from them gets its label, and holds from `least` to `most`."""

    def __init__(self, stages: MarkovStages, name: str, labels: dict[str, str]) -> None:
        self.default, self.name, self.size = stages, name, sympy.Symbol(name)
        self.labels, self.least = labels, 0
        self.most: int | None = None
        self.thresholds = thresholds(stages.model, stages.parameters, name)
        self.t = sympy.Symbol(stages.model.limits.get("heavy_load", ""))
        self.stages = cache(self._stages)
        self.no_pattern = f"its cases for small {name} follow no rational function of {name}, or are too large"
        self.lowest = next((n for n in range(1, 12) if self.stages(n)), 1)

    def _stages(self, n: int) -> MarkovStages | None:
        symbolic = self.default.symbolic
        parameters = symbolic.actual.parameters
        model = symbolic.model.with_defaults(parameters.definitions | {self.name: n})
        try:
            case = SymbolicChain.of(model, replace(resolve(model), given=parameters.given))
        except OrbitqError:
            return None
        return MarkovStages(case) if len(case.chain.phases) <= _MOST_PHASES else None

    def infer(self, quantity: Callable[[MarkovStages], Formula], *keys: str) -> Ratio | None:
        @cache
        def case(n: int) -> Formula | None:
            try:
                stages = self.stages(n)
                return quantity(stages) if stages and stages.rate_assumptions == self.default.rate_assumptions else None
            except NotApplicableError:
                return None

        found = infer_around(
            case, self.size, self.lowest, self.thresholds, int(self.default.parameters.number(self.name))
        )
        if found is not None:
            self.labels |= dict.fromkeys(keys, found.label(self.name))
            self.least = max(self.least, found.first)
            self.most = min(filter(None, (self.most, found.last)), default=None)
        return found.formula if found else None

    def deciding(self, stages: MarkovStages) -> Formula:
        """A polynomial with the sign of the drift at a large orbit, scaled alike for every N."""
        drift = stages.expansion.drift(0)
        polynomial = stages.symbolic.domain.split_sign(drift)[0] if drift else drift.top
        if not drift:
            raise OverBudgetError
        lead = max(drift.field.coefficients(polynomial, self.t).items())[1].leading_coefficient()
        return drift.field.expand(polynomial) / abs(int(lead))

    def tidy(self, field: Field) -> Tidy:
        return Tidy(field, self.default.symbolic.domain)

    def stability(self) -> Condition | None:
        symbolic = self.default.symbolic
        if symbolic.chain.top is not None or (drift := self.infer(self.deciding, "stability")) is None:
            return None
        if not drift.top.is_constant():
            return symbolic.roles.bind(is_negative(symbolic.domain, drift, self.t))
        with suppress(NotApplicableError):
            return self.default.stability()
        return sympy.sympify(drift.top == -1)

    def heavy_load(self) -> HeavyLoad:
        at_default = self.default.heavy_load
        if at_default.parameter is None:
            return at_default
        t, found = sympy.Symbol(at_default.parameter), dict[str, Formula]()
        critical = equation = exact = None
        branch: list[Condition] = []
        if (deciding := self.infer(self.deciding, "heavy_load.critical_equation")) is not None:
            tidy = self.tidy(deciding.field)
            equation = sympy.Eq(tidy.polynomial(deciding.top), 0, evaluate=False)
            if 0 < deciding.field.degree(deciding.top, t) <= 2:
                top = deciding.top * self.default.symbolic.domain.sign_at_point(deciding.field, deciding.bottom)
                critical, exact = closed_root(tidy, top, t, rising=bool(at_default.raises_load))
                branch = root_conditions(self.default.symbolic.domain, deciding.field, top, t)
                self.labels["heavy_load.critical"] = self.labels["heavy_load.critical_equation"]
        for key in ("shape", "rate"):

            def quantity(stages: MarkovStages, key: str = key) -> Formula:
                return _reduced(stages, key, t) if exact is None else getattr(stages.heavy_load, key)

            if (ratio := self.infer(quantity, f"heavy_load.{key}")) is not None:
                tidy = self.tidy(ratio.field)
                formula = 1 + tidy(ratio - 1) if key == "shape" and ratio - 1 else tidy(ratio)
                found[key] = formula if critical is None else at_radical(formula, t, critical)
        missing = [key for key in (*HEAVY_KEYS, "critical_equation") if f"heavy_load.{key}" not in self.labels]
        return replace(
            at_default,
            critical=critical,
            critical_equation=equation,
            shape=found.get("shape"),
            rate=found.get("rate"),
            reasons=dict.fromkeys(missing, self.no_pattern),
            assumptions=tuple(branch),
        )


def _reduced(stages: MarkovStages, key: str, t: Symbol) -> Formula:
    """The shape or the rate as a function of t, before a radical is put in for it."""
    expansion = stages.expansion
    half = expansion.diffusion() / 2
    slope = expansion.drift(0).derivative(t) * expansion.field(t) * (1 if stages.heavy_load.raises_load else -1)
    ratio = expansion.drift(1) / half + 1 if key == "shape" else slope / half
    return ratio.field.expand(ratio.top) / ratio.field.expand(ratio.bottom)
