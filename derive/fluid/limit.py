"""The fluid limit of a model under a scaling, put together from its regions.

They are worked out twice: in symbols, and in numbers, which show in which of them the fixed point lies.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import sympy

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.kinds import Condition, Formula, Point
from orbitq.derive.algebra.tidy import Tidy
from orbitq.derive.counters.forms import collected
from orbitq.derive.counters.results import FluidLimit, Piece, Square, Vector
from orbitq.derive.counters.roots import Elimination
from orbitq.derive.counters.setting import value_at
from orbitq.derive.fluid.equilibria import TIE, Branch, branches, covariance
from orbitq.derive.fluid.landscape import Landscape
from orbitq.derive.fluid.regions import Region, Regions
from orbitq.derive.fluid.scaled import GAP, Scaled
from orbitq.derive.fluid.written import as_flows, positive, weakly
from orbitq.derive.markov.chain import Roles, fresh_symbol
from orbitq.language.errors import DegenerateError, NoClosedFormError, NotApplicableError, Reason
from orbitq.language.expressions.tree import names
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.language.scaling import scaling_of, unscaled_counts


def fluid_limit(model: Model, parameters: Parameters, roles: Roles, limit: str) -> FluidLimit:
    scaling = scaling_of(model, parameters, limit)
    scaled, in_numbers = (Scaled(model, parameters, roles, scaling, own) for own in (False, True))
    found: dict[str, Any] = {}
    reasons: dict[str, str] = {}

    def attempt(**results: Callable[[], Any]) -> None:
        for name, result in results.items():
            try:
                found[name] = result()
            except NotApplicableError as error:
                reasons[name] = Reason.of(error)

    attempt(regions=lambda: Regions(scaled), landscape=lambda: Landscape(in_numbers))
    if (regions := found.pop("regions", None)) is not None:
        field = _Field(regions)
        attempt(drift=field.drift, diffusion=field.diffusion, pieces=field.pieces, domain=field.domain)
        attempt(flows=field.flows)
    kappas = tuple(fresh_symbol(model, f"kappa_{name}") for name in scaled.x)
    if (landscape := found.pop("landscape", None)) is not None:
        found |= {"fixed_points": tuple(map(landscape.equilibrium, landscape.rests))}
        found |= {"cautions": (*landscape.cautions(), *unscaled_counts(model, parameters, scaling))}
    if regions is not None and landscape is not None:
        rest = _FixedPoint(regions, landscape, kappas)
        attempt(fixed_point=rest.fixed_point, covariance=rest.covariance, condition=rest.condition)
    for name in ("drift", "diffusion", "fixed_points", "fixed_point", "covariance", "condition"):
        reasons |= {} if name in found | reasons else {name: reasons.get("regions") or reasons["landscape"]}
    ratios = (scaled.bound(sympy.Symbol(name) / scaled.size**power) for name, power in scaling.powers.items())
    held = tuple(ratio for ratio in ratios if ratio.free_symbols)
    x = tuple(scaled.x.values())
    return FluidLimit(tuple(scaled.x), x, kappas, scaled.size, held, scaling.speed, **found, reasons=reasons)


class _Field:
    """The drift and the diffusion at every x."""

    def __init__(self, regions: Regions) -> None:
        self.regions, self.scaled, self.setting = regions, regions.scaled, regions.scaled.setting
        self.x = tuple(self.scaled.x.values())

    def _written(self, vector: Vector) -> Vector:
        return tuple(as_flows(formula, self.x, self.setting) for formula in vector)

    def _where(self, region: Region) -> Condition:
        parts = [sympy.Eq(x, value, evaluate=False) for x, value in region.pinned.items()]
        parts += [positive(pull, self.setting) for (name, _), pull in region.pulls.items() if name == GAP]
        for surface, side in region.sides.items():
            if side and (self.regions.is_two_sided(surface) or region.surface):
                parts.append(weakly(positive(side * surface.scaled.xreplace(region.pinned), self.setting)))
        return sympy.And(*parts)

    def _joined(self, vector: Callable[[Region], Vector]) -> Vector:
        """The last region takes what the others leave."""
        if lost := self.regions.lost:
            raise NoClosedFormError(cause=f"it cannot be averaged on the kink {self.scaled.equation(lost[0])}")
        regions = [*self.regions.sliding, *self.regions.open]
        conditions = [*map(self._where, regions[:-1]), sympy.true]
        entries = zip(*(self._written(vector(region)) for region in regions), strict=True)
        return tuple(sympy.Piecewise(*zip(cases, conditions, strict=True)) for cases in entries)

    def drift(self) -> Vector:
        return self._joined(lambda region: region.drift)

    def diffusion(self) -> Square:
        return tuple(map(self._row, range(len(self.x))))

    def _row(self, k: int) -> Vector:
        return self._joined(lambda region: region.diffusion[k])

    def pieces(self) -> tuple[Piece, ...]:
        """Those that have a drift, the open ones first."""
        return tuple(piece for region in (*self.regions.open, *self.regions.sliding) for piece in self._piece(region))

    def _piece(self, region: Region) -> Iterator[Piece]:
        drift = diffusion = None
        with suppress(NoClosedFormError):
            drift = self._written(region.drift)
            diffusion = tuple(map(self._written, region.diffusion))
        if drift:
            kink = None if region.surface is None else self.scaled.equation(region.surface)
            yield Piece(self._where(region), drift, diffusion, kink)

    def domain(self) -> Condition:
        regions, parts = self.regions, list[Condition]()
        for region in regions.open:
            stable = sympy.And(*(positive(pull, self.setting) for pull in region.pulls.values()))
            parts.append(stable if len(regions.open) == 1 else sympy.Or(~self._where(region), stable))
            walls = (side * own.scaled for own, side in region.sides.items() if not regions.is_two_sided(own))
            parts += [weakly(positive(wall, self.setting)) for wall in walls if wall not in self.scaled.bounds]
        return sympy.And(*parts)

    def flows(self) -> Vector:
        """The drift with its means left open. No guard may read a scaled variable."""
        scaled, fast = self.scaled, set(map(sympy.Symbol, self.scaled.model.ranges))
        flows: list[list[Formula]] = [[] for _ in self.x]
        for when, rate, _, marks in self.setting.rules(scaled.x).values():
            jumps = [collected(mark) for mark in marks.values()]
            if not names(when, *jumps).isdisjoint(scaled.x):
                raise NoClosedFormError(cause="a guard reads a scaled variable")
            flow = to_sympy(when) * scaled.process({}).formula(rate)
            for terms, jump in zip(flows, jumps, strict=True):
                constant, moving = (flow * to_sympy(jump)).as_independent(*fast, as_Add=False)
                terms.append(constant * (moving if moving == 1 else sympy.Function("E")(moving)))
        return tuple(sympy.Add(*terms) for terms in flows)


class _FixedPoint:
    """The one stable fixed point of the given values, in symbols."""

    def __init__(self, regions: Regions, landscape: Landscape, kappas: Vector) -> None:
        self.regions, self.landscape, self.setting = regions, landscape, regions.scaled.setting
        self.kappas = dict(zip(regions.scaled.x.values(), kappas, strict=True))

    @cached_property
    def _branch(self) -> Branch:
        rest = self.landscape.only
        at = self.regions.scaled.given | rest.at
        for region in self.regions.open if rest.branch.region.surface is None else self.regions.sliding:
            for branch in branches(region):
                gaps = [*branch.equations, *(x - value for x, value in region.pinned.items())]
                is_inside = all(value_at(margin, at) >= -TIE for margin in branch.margins)
                if is_inside and all(abs(value_at(gap, at)) <= TIE for gap in gaps):
                    return branch
        raise DegenerateError(cause="the given values switch a move off; fix them with --set")

    @cached_property
    def _root(self) -> Point:
        branch, at = self._branch, self.landscape.only.at
        solver = Elimination(branch.equations, {x: at[x] for x in branch.free}, self.regions.scaled.given)
        root = branch.whole(solver.formulas(Tidy(solver.field, self.setting.domain)))
        return root | {x: as_flows(root[x], (), self.setting) for x in branch.region.pinned}

    @cached_property
    def _short_root(self) -> Point:
        """The rational entries of the root, and kappa for the others."""
        known: Point = {}
        with suppress(NoClosedFormError):
            known = {x: value for x, value in self._root.items() if value.is_rational_function()}
        return self.kappas | known

    def fixed_point(self) -> Vector:
        return tuple(self._root.values())

    def covariance(self) -> Square:
        if ties := self.landscape.only.ties:
            kink = self.landscape.named(ties[0])
            raise DegenerateError(cause=f"the fixed point sits on the kink {kink}, where the law is not Gaussian")
        return covariance(self._branch, self._short_root, self.setting)

    def condition(self) -> Condition:
        """A margin that is wider than another by a constant is left out."""
        every = list(dict.fromkeys(self._branch.margins))
        tight = [one for one in every if not any((one - other).is_number and one - other > 0 for other in every)]
        margins = [one.xreplace(self._short_root) for one in tight]
        kappas = self.kappas.values()
        conditions = [sympy.Lt(0, one) if one in kappas else positive(one, self.setting) for one in margins]
        return sympy.And(*(map(weakly, conditions) if self.landscape.only.ties else conditions))
