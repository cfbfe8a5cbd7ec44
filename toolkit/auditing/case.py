"""A model with some values pinned: its derived formulas, and generic points with independent references there."""

import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from statistics import geometric_mean
from typing import TypeAlias

import mpmath
import sympy

from orbitq.auditing.laws import TURNS, Arbitrary, shapes_at
from orbitq.auditing.several import Budgeted, has_several
from orbitq.auditing.simulated import Simulated
from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.domain import Domain
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.stages import Stages
from orbitq.families import Family, classify
from orbitq.families.family import Variation
from orbitq.language.chains.explore import build_chain
from orbitq.language.chains.timed import skeleton
from orbitq.language.errors import ModelError, NotApplicableError, OrbitqError
from orbitq.language.expressions.evaluate import precise, to_fraction, to_mpf
from orbitq.language.expressions.tree import Node, apply, calls, names, operands, substitute
from orbitq.language.expressions.values import dependency_order
from orbitq.language.kinds import TomlTable
from orbitq.language.laws import Law
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, resolve, sizing_parameters
from orbitq.numerics.references.reference import Effort, Reference
from orbitq.numerics.references.stand_ins import Near, declared_moments
from orbitq.quantities import by_path
from orbitq.quantities.quantity import Found, Request
from orbitq.studies.switches import Side, counts, expressions, in_states, side, switches

Values: TypeAlias = dict[str, Fraction]
Laws: TypeAlias = Mapping[str, Law]

POINTS = 4
_ATTEMPTS_A_TURN = 10
PRECISE = Effort()
_GENERIC = Effort(states=10_000_000)
QUICK = Effort(states=2_000_000, precise=0)
_STEADYING = tuple(Fraction(2) ** (way * k) for k in (1, 3, 6, 12, 24, 48) for way in (-1, 1))
_MARGIN = Fraction(3, 2)


def point_at(model: Model, parameters: Parameters, laws: Laws | None = None, effort: Effort = PRECISE) -> Reference:
    """The model at numbers, none of which is held fixed in a limit. `laws` stand in for arbitrary ones."""
    family = classify(model, replace(parameters, given=frozenset()))
    if not family.is_solved:
        return Simulated(model, family.parameters, effort, laws)
    if has_several(model):
        return Budgeted(model, family.parameters, effort)
    return family.reference(effort, Variation({}, laws=laws or {}))


def rounded(value: Fraction | float, digits: int = 3) -> Fraction:
    return Fraction(f"{float(value):.{digits}g}")


def rates_at(point: Reference, level: int = 1) -> list[float]:
    """The positive rates at a level of the orbit. They show the unit of time."""
    if has_several(point.model):
        factors = (operands(transition.rate, "*") for transition in point.model.transitions.values())
        plain = (apply("*", 1, *(f for f in own if names(f).isdisjoint(point.model.ranges))) for own in factors)
        speeds = (precise(substitute(rate, point.parameters.values)) for rate in plain if names(rate))
        return sorted(float(rate) for rate in speeds if rate > 0) or [1.0]
    with suppress(OrbitqError):
        values = {name: precise(value) for name, value in point.chain.parameters.values.items()}
        values[point.chain.model.orbit] = mpmath.mpf(level)
        rates = (precise(rate, values) for rate in {move.rate for move in point.chain.moves})
        return sorted(float(rate) for rate in rates if rate > 0) or [1.0]
    return [1.0]


def _whole(values: Mapping[str, Node]) -> dict[str, Node]:
    return {name: int(v) if isinstance(v, Fraction) and v.denominator == 1 else v for name, v in values.items()}


def _negative_factors(model: Model, parameters: Parameters) -> set[Node]:
    """Those factors of the rates that hold parameters alone. They show bad values without a chain being built."""
    rates = [transition.rate for transition in model.transitions.values()]
    factors = [*rates, *(factor for rate in rates for product in calls(rate, "*") for factor in product.args)]
    plain = (factor for factor in factors if names(factor) and names(factor).isdisjoint(model.ranges))
    return {factor for factor in plain if precise(substitute(factor, parameters.values)).real < 0}


class Case:
    """`mentioned` are the parameters that a claim names. They may reach the rates only through defaults.

    With a `load`, the heavy-load parameter follows the others so that rho keeps that value. The model's defaults
    say on which side of its switches the case lies: it is derived there, and its points stay there.
    Other laws stand in for those of the clocks whose symbols are `arbitrary`. The sizes that are `kept` stay free, as
    they do in the formulas of a large system.
    """

    def __init__(
        self,
        model: Model,
        pinned: TomlTable,
        mentioned: Collection[str],
        load: Fraction | None = None,
        arbitrary: Arbitrary | None = None,
        kept: Collection[str] = (),
    ) -> None:
        self.has_several = has_several(model)
        self._shared = lru_cache(maxsize=256)(self._point_of)
        self.arbitrary = arbitrary or {}
        self.model, self.pinned, self.mentioned, self.load = model, dict(pinned), mentioned, load
        self.parameters = parameters = resolve(model, pinned)
        definitions, moments = parameters.definitions, model.queue.moments if model.queue else []
        in_rates = names(*(t.rate for t in model.transitions.values()), *model.measures.values(), *moments)
        in_rates |= names(*(node for clock in model.clocks.values() for node in clock.law.nodes()))
        self.sizes = sizing_parameters(bare := skeleton(model))
        self.counts = counts(model) & self.sizes
        with suppress(OrbitqError):  # a factor that runs out
            self.counts |= build_chain(bare, parameters).sizing - self.sizes
        self.sizes |= self.counts
        order = dependency_order(definitions, model.source)
        for name in reversed(order):
            self.sizes |= names(definitions[name]) if name in self.sizes else set()
            self.counts |= names(definitions[name]) if name in self.counts else set()
        hidden = {*mentioned, *pinned} - in_rates - self.sizes
        self.kept = self.counts & set(kept)
        self.sizes, self.counts = self.sizes - self.kept, self.counts - self.kept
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
        self.heavy = model.limits.get("heavy_load", "")
        self.free = [name for name in model.defaults if name not in self.tied and not (load and name == self.heavy)]
        real_sizes = self.sizes - self.counts - self.pinned.keys()
        self.loose = [name for name in model.defaults if name in real_sizes and not names(definitions[name])]
        """Real parameters that stand in a comparison. A derivation has their numbers, so each case holds them."""
        self.neighbours: list[Case] | None = None
        """The cases on every side of the model's switches, once they have been sought."""
        self.extremes: list[Reference] | None = None
        """Points at a light and at a heavy load, likewise."""

    @property
    def dormant(self) -> list[str]:
        """The free parameters whose default is 0. Generic points and derivations take them to be positive."""
        return [name for name in self.free if not self.parameters.number(name)]

    # Formulas

    def tie(self, formula: Formula) -> Formula:
        return formula.xreplace({sympy.Symbol(name): value for name, value in self.tied.items()})

    def at_load(self, formula: Formula) -> Formula:
        """With the heavy-load parameter written in the others, if the load is pinned and that can be done."""
        if self.load is None or (limit := self.stages.heavy_load).critical is None:
            return formula
        share = sympy.Rational(self.load if limit.raises_load else 1 / self.load)
        return formula.xreplace({sympy.Symbol(self.heavy): self.tie(limit.critical) * share})

    @cached_property
    def family(self) -> Family:
        numbers = frozenset(name for name in self.pinned if self.tied[name].is_number)
        return classify(self.model, replace(self.parameters, given=numbers))

    @property
    def stages(self) -> Stages:
        return self.family.stages

    @cached_property
    def domain(self) -> Domain:
        if self.has_several and self.family.parameters.given == self.parameters.given:
            return self.stages.domain
        return classify(self.model, self.parameters).stages.domain

    def derived(self, path: str) -> Found:
        """None if there is no such result."""
        with suppress(NotApplicableError):
            return by_path(path).found(self.stages, Request(equations=True))
        return None

    # Sides

    @cached_property
    def switches(self) -> list[Node]:
        """Those of the model that a parameter can throw, written in the free and the loose ones."""
        model, definitions, movable = self.model, self.parameters.definitions, {*self.free, *self.loose} - self.kept
        movable |= {self.heavy} if self.load else set()
        written: dict[str, Node] = {}
        for name in dependency_order(definitions, model.source):
            written[name] = name if name in movable else substitute(definitions[name], written)
        nodes = switches([*expressions(model), *(definitions[name] for name in self.tied)])
        found = (substitute(one, written) for node in nodes for one in in_states(model, node, self.parameters.values))
        return [node for node in dict.fromkeys(found) if names(node)]

    def side(self, parameters: Parameters) -> Side:
        return side(self.switches, parameters.values)

    def about(self, values: Mapping[str, Node]) -> "Case":
        """The same case with other defaults."""
        model = self.model.with_defaults(_whole(values))
        return Case(model, self.pinned, self.mentioned, self.load, self.arbitrary, self.kept)

    # Points

    def values(self, parameters: Parameters) -> Values:
        """Those that can be moved."""
        followed = [self.heavy] if self.load else []
        return {name: Fraction(parameters.number(name)) for name in (*self.free, *self.loose, *followed)}

    def resolved(self, values: Mapping[str, Node], laws: Laws | None = None) -> Parameters:
        parameters = resolve(self.model.with_defaults(_whole(values) if self.kept else values), self.pinned)
        if (self.has_several or self.kept) and _negative_factors(self.model, parameters) - self._negative:
            raise ModelError(self.model.source, "a rate is negative at these values", "")
        if self.load is None:
            return parameters
        with mpmath.workdps(66):
            unit = parameters.number(self.heavy)
            ratio = (
                Fraction(to_fraction(point_at(self.model, parameters, laws).heavy.at_load(to_mpf(self.load)))) / unit
            )
        if abs((plain := ratio.limit_denominator(10**25)) / ratio - 1) < 1e-62:
            ratio = plain
        return resolve(self.model.with_defaults({**values, self.heavy: ratio * unit}), self.pinned)

    def point(self, values: Mapping[str, Node], laws: Laws | None = None, effort: Effort = PRECISE) -> Reference:
        if self.has_several:
            return self._shared(frozenset(values.items()), effort)
        return point_at(self.model, self.resolved(values, laws), laws, effort)

    def limit_point(self, values: Values) -> Reference:
        """A point at which only a limit is read. Its chain, which may be very large, is not built."""
        return self._shared(frozenset(values.items()), QUICK)

    def _point_of(self, values: frozenset[tuple[str, Node]], effort: Effort) -> Reference:
        parameters = self.resolved(dict(values))
        if self.has_several:
            return point_at(self.model, parameters, effort=effort)
        return Reference(self.model, parameters, effort)

    @cached_property
    def _negative(self) -> set[Node]:
        return _negative_factors(self.model, self.parameters)

    def loaded(self, point: Reference, rho: Fraction, digits: int = 3) -> Reference:
        """The point with its heavy-load parameter moved to about this load."""
        if self.heavy not in self.free:
            raise NotApplicableError(self.model.source, "the load cannot be varied", f"Take {self.heavy} out of `at`.")
        return self.moved(point, {self.heavy: rounded(point.heavy.at_load(to_mpf(rho)), digits)})

    def moved(self, point: Reference, changes: Mapping[str, Node], effort: Effort | None = None) -> Reference:
        values = {**self.values(point.parameters), **changes}
        return self.point(values, point.laws, effort or point.effort)

    def single(self, point: Reference) -> list[str]:
        """The free parameters that can move one at a time. The moments of a service time cannot."""
        moments = self.model.queue.moments if self.model.queue and point.laws else []
        return [name for name in self.free if name not in moments]

    def steadied(self, point: Reference, movable: Collection[str]) -> Reference | None:
        """The point, or else a stable one on its side that differs from it in one of these parameters."""
        if point.is_stable():
            return point
        own = self.side(point.parameters)
        for factor in _STEADYING:
            for name in movable:
                with suppress(OrbitqError):
                    other = self.moved(point, {name: rounded(point.parameters.number(name) * factor)})
                    if self.side(other.parameters) == own and other.is_stable():
                        return other
        return None

    def drawn(
        self, movable: Collection[str], generator: random.Random, spread: float = 1, turn: int = 0
    ) -> tuple[dict[str, Node], Laws]:
        """Generic values around the defaults. A rate whose default is 0 is drawn near the others.

        The `turn` decides which kinds of law stand in for the arbitrary ones.
        """

        def near(value: float) -> Fraction:
            return rounded((value or 0.2) * 2 ** generator.uniform(-spread, spread))

        changes, laws = self._with_laws(movable, near, turn)
        terms = [term for node in self.model.transitions.values() for term in operands(node.rate, "+")]
        alone = [names(term) & self.model.defaults.keys() for term in terms]
        dormant = [name for name in movable if not self.parameters.number(name) and {name} in alone]
        pace = geometric_mean(rates_at(Reference(self.model, self.parameters, QUICK))) if dormant else 1
        return {**changes, **{name: near(0.2 * pace) for name in dormant}}, laws

    def _with_laws(self, movable: Collection[str], near: Near, turn: int) -> tuple[Mapping[str, Node], Laws]:
        """No law can be drawn for a time of which a moment past the second is held."""
        further = [
            (c.symbol, n)
            for c in self.model.clocks.values()
            for k, n in declared_moments(self.model, c).items()
            if k > 2
        ]
        held = {symbol for symbol, name in further if name not in movable}
        symbols = {symbol: own for symbol, own in self.arbitrary.items() if symbol not in held}
        varied = self.family.varied(movable, near)
        if varied.law and turn % TURNS == 0:
            return varied.changes, {"service": varied.law}
        changes, _, laws = self.family.with_other_laws(Variation(varied.changes), near, shapes_at(turn, symbols))
        return changes, laws

    def _candidates(self, found: Sequence[Reference]) -> Iterator[Reference | None]:
        """Later ones are drawn closer to the defaults, in case the side is narrow. Each point has its turn of laws."""
        generator, effort = random.Random(1), _GENERIC if self.family.is_solved else QUICK
        for attempt in range(40 if self.family.is_solved else 8):
            with suppress(OrbitqError):
                spread, turn = min(1, 0.7 ** (attempt - 15)), len(found) + attempt // _ATTEMPTS_A_TURN
                point = self.point(*self.drawn(self.free, generator, spread, turn), effort)
                if self.has_several:
                    yield self._moderate(point)
                    continue
                with suppress(NotApplicableError):
                    yield self.loaded(point, Fraction(generator.randint(35, 75), 100))
                    if not self.switches:
                        continue
                yield self.steadied(point, self.single(point) if attempt % 4 == 0 or attempt < POINTS else ())

    def _moderate(self, point: Reference) -> Reference | None:
        """A stable point, away from the edge if the heavy-load parameter allows, as that is quick to solve."""
        if self.heavy in self.free:
            for factor in (1, Fraction(1, 2), 2, Fraction(1, 4), 4):
                value = point.parameters.number(self.heavy) * factor
                around = (self.moved(point, {self.heavy: rounded(value * k)}) for k in (_MARGIN, 1 / _MARGIN, 1))
                with suppress(OrbitqError):
                    if all(other.is_stable() for other in around):
                        return self.moved(point, {self.heavy: rounded(value)})
        return self.steadied(point, self.single(point)) if self.heavy not in self.free or point.is_stable() else None

    @cached_property
    def points(self) -> list[Reference]:
        """Stable points with no relation among their values. They are the same in every run."""
        found, own = list[Reference](), self.side(self.parameters)
        for point in filter(None, self._candidates(found)):
            signs = zip(own, self.side(point.parameters), strict=True)
            with suppress(OrbitqError):
                if all(before in (0, after) for before, after in signs) and point.is_stable():
                    found.append(point)
            if len(found) == (POINTS if self.free or self.arbitrary else 1):
                break
        return found
