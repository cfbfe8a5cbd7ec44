"""The approximate laws of a model at given values. They are evaluated by its generated code, held in memory."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.runtime.gamma import corrected_cf
from orbitq.codegen.targets.rendering import load_source, render
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov import cautions
from orbitq.derive.stages import Stages
from orbitq.families import Family, classify
from orbitq.language.errors import ModelError, MomentError, NotApplicableError, suggest
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.approximations.discrete import DiscreteLaw, from_characteristic_function, kolmogorov
from orbitq.numerics.approximations.fluid import fluid_path
from orbitq.numerics.approximations.moment_fit import fitted_law, resummed
from orbitq.numerics.approximations.phase_count import law_of_count, law_over
from orbitq.numerics.solvers.kernel import Floats
from orbitq.numerics.solvers.solution import Solution
from orbitq.quantities.approximations.limit_laws import LimitLaws
from orbitq.quantities.emission import with_functions

_TABULATED = ("gaussian", "diffusion", "gamma", "hypergamma", "shifted_hypergamma")
ORBIT_LAWS = (*_TABULATED, "second_order", "half_sum", "refined")
PHASE_LAWS = ("fixed_point", "diffusion")
_CLOSE = 0.01


def has_several_counters(model: Model) -> bool:
    return len(model.open_ended) > 1


def _count(model: Model, of: str | None) -> str | None:
    """None for the orbit."""
    return None if not of or of.strip() == model.orbit else of.strip()


def laws_of(model: Model, of: str | None = None) -> tuple[str, ...]:
    """The names of the approximations that a model may have, for its orbit or for another count."""
    own = ("gaussian", "gamma") if has_several_counters(model) else PHASE_LAWS if _count(model, of) else ORBIT_LAWS
    return (*own, "large_system") if model.large_system else own


class _Evaluator:
    """What all points with the same states and moves share."""

    def __init__(self, family: Family) -> None:
        self.plan, self.stages = with_functions(family.plan_of_limits()), family.stages
        self.module = load_source(render(self.plan, shared=True))


_EVALUATORS: WeakKeyDictionary[Model, dict[object, _Evaluator]] = WeakKeyDictionary()


class Approximations:
    def __init__(self, model: Model, parameters: Parameters) -> None:
        self.model, self.parameters, self.family = model, parameters, classify(model, parameters)
        self._laws: dict[str, DiscreteLaw] = {}
        self._limits = LimitLaws(self.family)

    @cached_property
    def _evaluator(self) -> _Evaluator:
        shape, shared = self.family.shared()
        known, key = _EVALUATORS.setdefault(self.model, {}), (type(self.family), shape, self.parameters.given)
        if key not in known:  # The entry holds a copy of the model, or it would keep its own key alive.
            known[key] = _Evaluator(classify(self.model.with_defaults({}), shared))
        return known[key]

    @property
    def plan(self) -> Plan:
        return self._evaluator.plan

    @property
    def stages(self) -> Stages:
        return self._evaluator.stages

    @cached_property
    def keywords(self) -> dict[str, float]:
        signature = self.plan.signature
        return {signature.names[name]: float(self.parameters.number(name)) for name in signature.keywords}

    def is_numerical(self, name: str) -> bool:
        """Whether the law rests on the numerical limits, and not on generated code."""
        return name == "large_system" or has_several_counters(self.model)

    def call(self, function: str, *args: ArrayLike) -> Any:
        if not hasattr(self._evaluator.module, function):
            limit = self.stages.heavy_load if self.plan.slow else self.stages.slow_retrial
            raise NotApplicableError(self.model.source, list(limit.reasons.values())[-1], "")
        try:
            return getattr(self._evaluator.module, function)(*args, **self.keywords)
        except ValueError as error:
            raise NotApplicableError(self.model.source, str(error), "") from None

    def law(self, name: str, of: str | None = None) -> DiscreteLaw:
        if not (count := _count(self.model, of)):
            return self.orbit_law(name)
        return self._numerical(name, count) if self.is_numerical(name) else self.phase_law(name, count)

    def _numerical(self, name: str, of: str | None) -> DiscreteLaw:
        known = laws_of(self.model, of)
        if name in (*known, "large_system"):
            return self._limits.law(name, of)
        if name in (*ORBIT_LAWS, *PHASE_LAWS):
            cause = f"the {name} law needs a single open-ended variable"
            raise NotApplicableError(self.model.source, cause, f"Use one of: {', '.join(known)}.")
        raise ModelError("approximation", f"unknown approximation {name!r}", suggest(name, known))

    def warnings(self, name: str) -> tuple[str, ...]:
        """Why an approximation that exists here may be far off."""
        cautions = self._limits.cautions(name) if self.is_numerical(name) else self._cautions(name)
        return tuple(f"{self.model.source}: {text}" for text in cautions)

    def _cautions(self, name: str) -> Iterator[str]:
        is_slow = name in ("gaussian", *PHASE_LAWS) or (name == "refined" and self._series is not None)
        yield from self.stages.ignored("slow_retrial" if is_slow or not self.plan.heavy else "heavy_load")
        if name == "refined" and self._series is not None:
            yield from cautions.of_series(self._series, self.model.limits["slow_retrial"])
        if name in ("second_order", "half_sum"):
            yield from cautions.of_the_shape(float(self.call("gamma_shape")))
        if name == "refined":
            yield from self._measured(name)

    def _measured(self, name: str) -> Iterator[str]:
        """Four right cumulants do not make a right law, so it is held against the exact one where that is cheap."""
        if (exact := self.family.quick_law()) is None:
            yield f"the {name} law could not be checked, as the exact law is not quick to find at these values."
        elif (distance := kolmogorov(DiscreteLaw(exact), self.orbit_law(name))) > _CLOSE:
            yield f"the {name} law is off by {distance:.2g} in the distribution function."

    def orbit_law(self, name: str) -> DiscreteLaw:
        if self.is_numerical(name):
            return self._numerical(name, None)
        if name not in ORBIT_LAWS:
            raise ModelError("approximation", f"unknown approximation {name!r}", suggest(name, laws_of(self.model)))
        if name not in self._laws:
            special: dict[str, Callable[[], DiscreteLaw]] = {
                "second_order": self._second_order,
                "half_sum": self._half_sum,
                "refined": self._refined,
            }
            self._laws[name] = special.get(name, lambda: self._tabulated(name))()
        return self._laws[name]

    def _tabulated(self, name: str) -> DiscreteLaw:
        return DiscreteLaw.from_pmf(lambda levels: self.call(f"{name}_pmf", levels), self.model.source)

    @cached_property
    def critical(self) -> float:
        return float(self._limits.truth.heavy.critical if has_several_counters(self.model) else self.call("critical"))

    @property
    def raises_load(self) -> bool:
        return self._limits.truth.heavy.raises_load if has_several_counters(self.model) else self.plan.raises_load

    def _second_order(self) -> DiscreteLaw:
        levels = len(self.orbit_law("gamma").probabilities)
        ratio = float(self.parameters.number(self.model.limits["heavy_load"])) / self.critical
        gamma = self.call("gamma_shape"), self.call("gamma_rate"), 1 - min(ratio, 1 / ratio)
        correction = self.stages.correction_at(self.parameters, self.critical)
        return from_characteristic_function(lambda u: corrected_cf(u, *gamma, *correction), levels)

    @cached_property
    def _series(self) -> list[list[Formula]] | None:
        """Four terms of each of four cumulants."""
        with suppress(NotApplicableError):
            return self.stages.series_at(self.parameters, float(self.call("fixed_point")), 3)
        return None

    def _refined(self) -> DiscreteLaw:
        """A law fitted to four cumulants. Where none can be derived, the exact tail or the diffusion law stands in."""
        from scipy.stats import nbinom

        place = self.model.source
        if self._series is not None and min((cumulants := resummed(self._series))[:2]) > 0:
            return fitted_law(cumulants, place)
        try:
            self.call("gamma_pmf", 0)  # refuses an unstable queue
            return fitted_law(self.stages.cumulants_at(self.parameters), place)
        except MomentError:
            raise
        except NotApplicableError:
            tail = self.stages.tail_at(self.parameters) if self.plan.heavy else None
        if tail and tail[1] > 0:
            return DiscreteLaw.from_pmf(lambda i: nbinom.pmf(i, tail[1], 1 - 1 / tail[0]), place)
        return self.orbit_law("diffusion")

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
        return law_of_count(self.model, self.parameters, of, dict(zip(self.plan.phases, law, strict=True)))

    def fluid_path(self, times: ArrayLike, start: float) -> Floats:
        return fluid_path(lambda x: self.call("drift", x), times, start, self.model.source)


def exact_law(model: Model, parameters: Parameters, solution: Solution, of: str | None = None) -> DiscreteLaw:
    """That of the orbit, or of another count."""
    of = _count(model, of)
    if of and solution.states is not None:
        return law_over(model, parameters, of, solution.states)
    if not len(solution.joint):
        raise NotApplicableError(model.source, "the exact law is not known from moments alone", "Name a service law.")
    return law_of_count(model, parameters, of, solution.phases) if of else DiscreteLaw(solution.orbit.pmf)
