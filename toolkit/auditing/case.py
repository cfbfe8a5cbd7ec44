"""A model with some values pinned: its derived formulas, and generic points with independent references there."""

import random
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.stages import Stages
from orbitq.families import Family, classify
from orbitq.families.family import Variation
from orbitq.language.chains.explore import build_chain
from orbitq.language.errors import NotApplicableError, OrbitqError
from orbitq.language.expressions.evaluate import to_mpf
from orbitq.language.expressions.tree import Node, names
from orbitq.language.expressions.values import dependency_order
from orbitq.language.laws import Law
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, resolve, sizing_parameters
from orbitq.numerics.references.reference import Effort, Reference
from orbitq.quantities import by_path
from orbitq.quantities.quantity import Found, Request

POINTS = 4


def point_at(model: Model, parameters: Parameters, law: Law | None = None) -> Reference:
    """The model at numbers, none of which is held fixed in a limit. `law` has the service time's moments."""
    return classify(model, replace(parameters, given=frozenset())).reference(Effort(), Variation({}, law))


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
        self.tied: dict[str, Formula] = {}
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

    def tie(self, formula: Formula) -> Formula:
        return formula.xreplace({sympy.Symbol(name): value for name, value in self.tied.items()})

    @cached_property
    def family(self) -> Family:
        numbers = frozenset(name for name in self.pinned if self.tied[name].is_number)
        return classify(self.model, replace(self.parameters, given=numbers))

    @property
    def stages(self) -> Stages:
        return self.family.stages

    @cached_property
    def domain(self) -> Domain:
        return classify(self.model, self.parameters).stages.domain

    def derived(self, path: str) -> Found:
        """None if there is no such result."""
        with suppress(NotApplicableError):
            return by_path(path).found(self.stages, Request(equations=True))
        return None

    def point(self, values: Mapping[str, Node], law: Law | None = None) -> Reference:
        return point_at(self.model, resolve(self.model.with_defaults(values), self.pinned), law)

    def loaded(self, point: Reference, rho: Fraction, digits: int = 3) -> Reference:
        """The point with its heavy-load parameter moved to about this load."""
        name = self.model.limits.get("heavy_load", "")
        if name not in self.free:
            raise NotApplicableError(self.model.source, "the load cannot be varied", f"Take {name} out of `at`.")
        return self.moved(point, {name: Fraction(f"{float(point.heavy.at_load(to_mpf(rho))):.{digits}g}")})

    def moved(self, point: Reference, changes: Mapping[str, Node]) -> Reference:
        return self.point({**{name: point.parameters.values[name] for name in self.free}, **changes}, point.law)

    @cached_property
    def points(self) -> list[Reference]:
        """Stable points with no relation among their values. They are the same in every run."""
        generator, found = random.Random(1), list[Reference]()

        def near(value: float) -> Fraction:
            return Fraction(f"{(value or 0.2) * 2 ** generator.uniform(-1, 1):.3g}")

        for _ in range(60):
            with suppress(OrbitqError):
                point = self.point(*self.family.varied(self.free, near))
                with suppress(NotApplicableError):
                    point = self.loaded(point, Fraction(generator.randint(35, 75), 100))
                found += [point] if point.is_stable() else []
            if len(found) == (POINTS if self.free else 1):
                break
        return found

    @cached_property
    def far_points(self) -> list[Reference]:
        """Stable points with one parameter much larger or smaller than usual."""
        found = []
        for name in self.free[:6] if self.points and not self.points[0].law else []:
            for factor in (Fraction(1, 50), Fraction(50)):
                with suppress(OrbitqError):
                    point = self.moved(self.points[0], {name: self.points[0].parameters.number(name) * factor})
                    point = point if point.is_stable() else self.loaded(point, Fraction(9, 10))
                    found += [point] if point.is_stable() else []
        return found


def scope(cases: Sequence[Case]) -> str:
    """The sizes that a verdict covers, to end a sentence."""
    sizes = {
        name: sorted({case.tied[name] for case in cases}, key=sympy.default_sort_key) for name in sorted(cases[0].sizes)
    }
    return ", for " * bool(sizes) + "; ".join(f"{name} = {', '.join(map(str, own))}" for name, own in sizes.items())
