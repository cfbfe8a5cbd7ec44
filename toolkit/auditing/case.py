"""A model with some values pinned: its derived formulas, and generic points with independent references there."""

import random
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property
from math import factorial
from typing import Any

import sympy

from orbitq.approximations import Approximations
from orbitq.derivation import Derivation, Request
from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.stages import Engine
from orbitq.derive.supplementary.service import GeneralQueue, is_general
from orbitq.deriving import derive
from orbitq.exact import solve_model
from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import NotApplicableError, OrbitqError, UnstableError
from orbitq.language.expressions.evaluate import precise
from orbitq.language.expressions.tree import Node, names
from orbitq.language.expressions.values import dependency_order
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, resolve, sizing_parameters
from orbitq.numerics.references.limits import SlowReference, gamma_reference
from orbitq.numerics.solvers.single_server import stable_service
from orbitq.numerics.solvers.solution import Solution
from orbitq.numerics.solvers.stability import require_stable

DIGITS = 30
POINTS = 4
_AFFORDABLE = 1_000_000
"""Levels times phases cubed, past which mpmath is slow and doubles are used."""


class Point:
    """A model at numbers. Where the service time is known by its moments, `twin` is a Markov queue that has them."""

    def __init__(self, model: Model, parameters: Parameters, twin: "Point | None" = None) -> None:
        self.model, self.parameters, self.twin = model, parameters, twin
        self.solution = cache(self._solution)

    @property
    def markov(self) -> "Point":
        return self.twin or self

    @cached_property
    def chain(self) -> Chain:
        return build_chain(self.markov.model, self.markov.parameters)

    @cached_property
    def engine(self) -> Engine:
        parameters = replace(self.markov.parameters, given=frozenset())
        return Engine(SymbolicChain.of(self.markov.model, replace(parameters, definitions=parameters.values)))

    @cached_property
    def approximations(self) -> Approximations:
        return Approximations(self.model, self.parameters)

    def is_stable(self) -> bool:
        try:
            if self.model.clocks and is_general(self.model, self.parameters):
                stable_service(self.model, self.parameters)
            elif self.chain.top is None:
                require_stable(self.chain)
        except UnstableError:
            return False
        return True

    def _solution(self, measure: str | None = None, precisely: bool = True) -> Solution:
        model, parameters = self.markov.model, self.markov.parameters
        model = model.with_measures({"#": measure}) if measure else model
        rough = solve_model(model, parameters)
        if not precisely or len(rough.joint) * len(rough.phases) ** 3 > _AFFORDABLE or len(rough.joint) > 3000:
            return rough
        with suppress(NotApplicableError):
            return solve_model(model, parameters, DIGITS)
        return rough

    @cached_property
    def slow(self) -> SlowReference:
        scaling = self.engine.scaling
        return SlowReference(self.engine.symbolic.chain, self.markov.parameters.values, scaling.sigma, scaling.small)

    @cached_property
    def gaussian(self) -> tuple[Any, Any]:
        return self.slow.gaussian(float(self.approximations.call("fixed_point")))

    @cached_property
    def gamma(self) -> tuple[Any, Any, Any]:
        """The critical value, the shape and the rate."""
        near, markov = self.approximations.critical, self.markov
        name = markov.model.limits["heavy_load"]
        definitions = markov.parameters.definitions
        follows = dependency_order(definitions, "") if name not in self.engine.symbolic.in_rates else []

        def at(t: Any) -> dict[str, Any]:
            values = {**{n: precise(value) for n, value in markov.parameters.values.items()}, name: t}
            for other in (other for other in follows if other != name):
                values[other] = precise(definitions[other], values)
            return values

        return gamma_reference(self.chain, at, near)


class Case:
    """`mentioned` are the parameters that a claim names. They may reach the rates only through defaults."""

    def __init__(self, model: Model, pinned: Mapping[str, Any], mentioned: Collection[str]) -> None:
        self.model, self.pinned = model, dict(pinned)
        self.parameters = parameters = resolve(model, pinned)
        definitions, moments = parameters.definitions, model.queue.moments if model.queue else []
        in_rates = names(*(t.rate for t in model.transitions.values()), *model.measures.values(), *moments)
        in_rates |= names(*(node for clock in model.clocks.values() for node in clock.law.nodes()))
        self.sizes = sizing_parameters(model)
        with suppress(OrbitqError):
            self.sizes |= build_chain(model, parameters).sizing
        order = dependency_order(definitions, model.source)
        for name in reversed(order):
            self.sizes |= names(definitions[name]) if name in self.sizes else set()
        hidden = {*mentioned, *pinned} - in_rates - self.sizes
        self.tied: dict[str, Any] = {}
        """The parameters that are not free, as formulas in those that are."""
        for name in order:
            definition = to_sympy(definitions[name])
            complement = bool(definition.free_symbols) and definition == 1 - sympy.Add(*definition.free_symbols)
            follows = bool(names(definitions[name]) & hidden) and name not in moments
            hidden |= {name} if follows else set()
            if (
                name in self.sizes
                or name in pinned
                or complement
                or follows
                or (name not in in_rates and definition.free_symbols)
            ):
                self.tied[name] = self.tie(definition)
        self.free = [name for name in model.defaults if name not in self.tied]
        self.derivation = cache(self._derivation)

    def tie(self, formula: Any) -> Any:
        return formula.xreplace({sympy.Symbol(name): value for name, value in self.tied.items()})

    def _derivation(self, order: int = 0, moments: int = 2) -> Derivation:
        numbers = {name for name in self.pinned if self.tied[name].is_number}
        return derive(
            self.model, replace(self.parameters, given=frozenset(numbers)), Request(False, moments, order, None)
        )

    @cached_property
    def domain(self) -> Domain:
        if self.model.clocks:
            return GeneralQueue(self.model, self.parameters).domain
        return SymbolicChain.of(self.model, self.parameters).domain

    def point(self, values: Mapping[str, Node], twin: Point | None = None) -> Point:
        return Point(self.model, resolve(self.model.with_defaults(values), self.pinned), twin)

    def loaded(self, point: Point, rho: Fraction, digits: int = 3) -> Point:
        """The point with its heavy-load parameter moved to about this load."""
        name = self.model.limits.get("heavy_load", "")
        if name not in self.free:
            raise NotApplicableError(self.model.source, "the load cannot be varied", f"Take {name} out of `at`.")
        limit = point.approximations
        value = Fraction(limit.critical) * (rho if limit.evaluator.plan.raises_load else 1 / rho)
        return self.moved(point, {name: Fraction(f"{float(value):.{digits}g}")})

    def moved(self, point: Point, changes: Mapping[str, Node]) -> Point:
        twin = point.twin and Point(
            point.twin.model,
            resolve(point.twin.model, {**{n: point.parameters.values[n] for n in self._rates}, **changes}),
        )
        return self.point({**{name: point.parameters.values[name] for name in self.free}, **changes}, twin)

    @property
    def _rates(self) -> list[str]:
        queue = self.model.queue
        return [queue.arrival_rate or "", queue.retrial_rate or ""] if queue else []

    @cached_property
    def points(self) -> list[Point]:
        """Stable points with no relation among their values. They are the same in every run."""
        generator, found = random.Random(1), list[Point]()
        for _ in range(60):
            with suppress(OrbitqError):
                point = self._drawn(generator)
                with suppress(NotApplicableError):
                    point = self.loaded(point, Fraction(generator.randint(35, 75), 100))
                found += [point] if point.is_stable() else []
            if len(found) == (POINTS if self.free else 1):
                break
        return found

    @cached_property
    def far_points(self) -> list[Point]:
        """Stable points with one parameter much larger or smaller than usual."""
        found = []
        for name in self.free[:6] if self.points and not self.points[0].twin else []:
            for factor in (Fraction(1, 50), Fraction(50)):
                with suppress(OrbitqError):
                    point = self.moved(self.points[0], {name: self.points[0].parameters.number(name) * factor})
                    point = point if point.is_stable() else self.loaded(point, Fraction(9, 10))
                    found += [point] if point.is_stable() else []
        return found

    def _drawn(self, generator: random.Random) -> Point:
        def near(value: float) -> Fraction:
            return Fraction(f"{(value or 0.2) * 2 ** generator.uniform(-1, 1):.3g}")

        values: dict[str, Node] = {name: near(float(self.parameters.number(name))) for name in self.free}
        moments = self.model.queue.moments if self.model.queue else []
        if not moments or not set(moments) <= set(self.free):
            for low, middle, high in zip(["", *moments], moments, moments[1:], strict=False):
                if high in values:  # keep the sequence log-convex, as moments are
                    known = {**self.parameters.values, **values, "": 1}
                    values[high] = Fraction(
                        f"{float(precise(known[middle]) ** 2 / precise(known[low])) * generator.uniform(1.3, 2):.3g}"
                    )
            return self.point(values)
        means = [near(mean) for mean in (0.3, 0.6, 1, 1.5)]
        values |= {
            name: sum(factorial(k) * mean**k for mean in means) / Fraction(4) for k, name in enumerate(moments, 1)
        }
        rates = {name: self.point(values).parameters.values[name] for name in self._rates}
        law = {"law": "hyperexponential", "probabilities": [0.25] * 4, "rates": [1 / mean for mean in means]}
        twin = Model(parameters=rates, queue={"arrivals": self._rates[0], "retrial": self._rates[1], "service": law})
        return self.point(values, Point(twin, resolve(twin)))


def scope(cases: Sequence[Case]) -> str:
    """The sizes that a verdict covers, to end a sentence."""
    sizes = {
        name: sorted({case.tied[name] for case in cases}, key=sympy.default_sort_key) for name in sorted(cases[0].sizes)
    }
    return ", for " * bool(sizes) + "; ".join(f"{name} = {', '.join(map(str, own))}" for name, own in sizes.items())
