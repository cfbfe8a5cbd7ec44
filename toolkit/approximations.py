"""The approximate laws of a model at given values. They are evaluated by its generated code, held in memory."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbitq.codegen.plans.markov import plan_limits
from orbitq.codegen.plans.plan import load_source, render
from orbitq.codegen.plans.single_server import plan_general
from orbitq.codegen.runtime.gamma import corrected_cf
from orbitq.derive.markov.chain import SymbolicChain, point_of
from orbitq.derive.markov.stages import Engine
from orbitq.derive.supplementary.service import GeneralQueue, is_general
from orbitq.derive.supplementary.stages import GeneralEngine
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import ModelError, NotApplicableError, Reason, suggest
from orbitq.language.expressions.evaluate import vectorised
from orbitq.language.expressions.parser import Scope, parse
from orbitq.language.expressions.tree import substitute
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.approximations.discrete import DiscreteLaw, from_characteristic_function
from orbitq.refined import refined_law

ORBIT_LAWS = (
    "gaussian",
    "diffusion",
    "gamma",
    "hypergamma",
    "shifted_hypergamma",
    "second_order",
    "half_sum",
    "refined",
)
PHASE_LAWS = ("fixed_point", "diffusion")


class _Evaluator:
    """What all points with the same states and moves share."""

    def __init__(self, model: Model, parameters: Parameters) -> None:
        self.engine: Engine | GeneralEngine
        if model.clocks:
            self.engine = GeneralEngine(GeneralQueue(model, parameters))
            self.plan = plan_general(self.engine.queue, limits_only=True)
        else:
            self.engine = Engine(SymbolicChain.of(model, parameters))
            self.plan = plan_limits(self.engine)
        self.module = load_source(render(self.plan))
        self.corrections: dict[Any, Any] = {}


_EVALUATORS: WeakKeyDictionary[Model, dict[Any, _Evaluator]] = WeakKeyDictionary()


class Approximations:
    def __init__(self, model: Model, parameters: Parameters) -> None:
        self.model, self.parameters = model, parameters
        self._laws: dict[str, DiscreteLaw] = {}
        if model.clocks and is_general(model, parameters):
            fixed, shape = (
                frozenset[str](),
                [parameters.infinite, *model.clocks["service"].law.at(parameters.values).nodes()],
            )
            key: Any = tuple(shape) if model.clocks["service"].law.name == "pareto" else parameters.infinite
        else:
            # A value that switches a move off can change which limits exist, so it goes in as a number.
            chain = build_chain(model, parameters)
            fixed = chain.switched_off
            key = tuple((name, parameters.values[name]) for name in sorted(chain.sizing | fixed))
        definitions = parameters.definitions | {name: parameters.values[name] for name in fixed}
        key = key, parameters.given
        # The entries hold a copy of the model, or they would keep their own key alive.
        known = _EVALUATORS.setdefault(model, {})
        if key not in known:
            known[key] = _Evaluator(model.with_defaults({}), replace(parameters, definitions=definitions, given=fixed))
        self.evaluator = known[key]
        signature = self.evaluator.plan.signature
        self.keywords = {signature.names[name]: float(parameters.number(name)) for name in signature.keywords}

    def call(self, function: str, *args: Any) -> Any:
        engine, module = self.evaluator.engine, self.evaluator.module
        if not hasattr(module, function):
            limit = engine.heavy_load if self.evaluator.plan.slow else engine.slow_retrial
            raise NotApplicableError(self.model.source, list(limit.reasons.values())[-1], "")
        try:
            return getattr(module, function)(*args, **self.keywords)
        except ValueError as error:
            raise NotApplicableError(self.model.source, str(error), "") from None

    def orbit_law(self, name: str) -> DiscreteLaw:
        if name not in ORBIT_LAWS:
            raise ModelError("approximation", f"unknown approximation {name!r}", suggest(name, ORBIT_LAWS))
        if name not in self._laws:
            special: dict[str, Callable[[], DiscreteLaw]] = {
                "second_order": self._second_order,
                "half_sum": self._half_sum,
                "refined": lambda: refined_law(self),
            }
            self._laws[name] = special.get(name, lambda: self._tabulated(name))()
        return self._laws[name]

    def _tabulated(self, name: str) -> DiscreteLaw:
        return DiscreteLaw.from_pmf(lambda levels: self.call(f"{name}_pmf", levels), self.model.source)

    @cached_property
    def critical(self) -> float:
        return float(self.call("critical"))

    def _correction(self) -> Any:
        engine, point = self.evaluator.engine, point_of(self.parameters)
        try:
            if isinstance(engine, GeneralEngine):
                GeneralQueue(self.model, self.parameters).value(3)
                return [float(term.xreplace(point)) for term in engine.correction]
            used = engine.symbolic.in_rates - {engine.heavy_load.parameter}
            key = tuple(value for symbol, value in point.items() if symbol.name in used)
            if key not in self.evaluator.corrections:
                self.evaluator.corrections[key] = engine.correction_at(point, self.critical)
            return self.evaluator.corrections[key]
        except NotApplicableError as error:
            raise NotApplicableError(self.model.source, Reason.of(error), "") from None

    def _second_order(self) -> DiscreteLaw:
        levels = len(self.orbit_law("gamma").probabilities)
        ratio = float(self.parameters.number(self.model.limits["heavy_load"])) / self.critical
        terms = (
            self.call("gamma_shape"),
            self.call("gamma_rate"),
            1 - min(ratio, 1 / ratio),
            *self._correction(),
        )
        return from_characteristic_function(lambda u: corrected_cf(u, *terms), levels)

    def _half_sum(self) -> DiscreteLaw:
        laws = self.orbit_law("shifted_hypergamma"), self.orbit_law("second_order")
        levels = np.arange(max(len(law.probabilities) for law in laws))
        return DiscreteLaw((laws[0].pmf(levels) + laws[1].pmf(levels)) / 2)

    def phase_law(self, name: str, of: str) -> DiscreteLaw:
        """The law of an expression of the phase: under R(kappa), or under R averaged over the diffusion law."""
        if name not in PHASE_LAWS:
            raise ModelError("approximation", f"unknown approximation {name!r} of a phase", suggest(name, PHASE_LAWS))
        if name == "fixed_point":
            law = self.call("phase_law", self.call("fixed_point"))
        else:
            mass = self.orbit_law("diffusion").probabilities
            sigma = float(self.parameters.number(self.model.limits["slow_retrial"]))
            law = self.call("phase_law", sigma * np.arange(len(mass))) @ mass
        return law_of(self.model, self.parameters, of, dict(zip(self.evaluator.plan.phases, law, strict=True)))

    def fluid_path(self, times: ArrayLike, start: float) -> NDArray[np.float64]:
        """Solve `x' = a(x)`. Where the drift at 0 is negative, the path stops there."""
        from scipy.integrate import solve_ivp

        at = np.asarray(times, float)
        if not (np.isfinite(at).all() and (at >= 0).all() and 0 <= start < np.inf):
            raise ModelError("fluid", "a time or the start is negative or not finite", "Give numbers from 0.")
        self.call("drift", start)

        def slope(_: float, x: Any) -> Any:
            drift = self.call("drift", x.clip(0))
            return drift if x[0] > 0 else drift.clip(0)

        options = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-13, "dense_output": True}
        path = solve_ivp(slope, (0, at.max(initial=0) or 1), [start], **options)
        if not path.success:
            raise NotApplicableError(self.model.source, f"the fluid path stops: {path.message}", "Use earlier times.")
        return np.asarray(path.sol(at.ravel())[0].clip(0).reshape(at.shape))


def law_of(model: Model, parameters: Parameters, of: str, phases: dict[tuple[int, ...], Any]) -> DiscreteLaw:
    """The law of an integer expression of the phase."""
    variables = [name for name in model.ranges if name != model.orbit]
    node = substitute(parse(of, "--of", Scope([*variables, *model.defaults])), parameters.values)
    columns = dict(zip(variables, np.array(list(phases), float).T, strict=True))
    values = np.broadcast_to(vectorised(node, columns), len(phases))
    if not (np.floor(values) == values).all() or not np.ptp(values) < 1e7:
        raise ModelError("--of", f"{of!r} is not a moderate whole number in every phase", "Use a count.")
    first = int(values.min())
    return DiscreteLaw(np.bincount((values - first).astype(int), np.array(list(phases.values()), float)), first)
