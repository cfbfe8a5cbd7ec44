"""The fluid limit of a model under a scaling, put together from its regions."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np
import sympy

from orbitq.derive.algebra.convert import to_sympy
from orbitq.derive.algebra.kinds import Condition, Formula, Point
from orbitq.derive.algebra.printing import show
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.counters.forms import collected
from orbitq.derive.counters.results import Equilibrium, FluidLimit, Piece, Square, Vector
from orbitq.derive.counters.roots import Elimination
from orbitq.derive.counters.setting import as_ratio, sign_of, value_at
from orbitq.derive.fluid.equilibria import TIE, Branch, Rest, branches, covariance, rests, spread
from orbitq.derive.fluid.regions import Region, Regions
from orbitq.derive.fluid.scaled import GAP, Scaled
from orbitq.derive.markov.chain import Roles, fresh_symbol
from orbitq.derive.markov.heavy_load.stability import is_negative
from orbitq.language.errors import DegenerateError, NoClosedFormError, NotApplicableError, Reason
from orbitq.language.expressions.tree import names
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.language.scaling import scaling_of

_NEAR = 2
"""A kink within this many standard deviations spoils the Gaussian law."""
_ROUGH = "so the Gaussian law is rough at these values."


def fluid_limit(model: Model, parameters: Parameters, roles: Roles, limit: str) -> FluidLimit:
    scaling = scaling_of(model, parameters, limit)
    return _Limit(*(Scaled(model, parameters, roles, scaling, in_numbers) for in_numbers in (False, True))).result()


class _Limit:
    """The regions are worked out twice: in symbols, and in numbers, which show where the fixed points lie."""

    def __init__(self, scaled: Scaled, in_numbers: Scaled) -> None:
        self.scaled, self.in_numbers, self.domain = scaled, in_numbers, scaled.setting.domain
        self.x = tuple(scaled.x.values())
        self.kappas = tuple(fresh_symbol(scaled.model, f"kappa_{name}") for name in scaled.x)

    def result(self) -> FluidLimit:
        scaled, reasons = self.scaled, dict[str, str]()

        def attempt(name: str, formula: Callable[[], Any]) -> dict[str, Any]:
            try:
                return {name: formula()}
            except NotApplicableError as error:
                reasons[name] = Reason.of(error)
                return {}

        found = attempt("drift", lambda: self._joined(lambda region: region.drift))
        found |= attempt("diffusion", self._diffusion) | attempt("pieces", lambda: tuple(self._pieces()))
        found |= attempt("fixed_points", lambda: tuple(map(self._equilibrium, self._rests)))
        found |= attempt("fixed_point", lambda: tuple(self._root[x] for x in self.x))
        found |= attempt("covariance", self._covariance) | attempt("condition", self._condition)
        found |= attempt("domain", self._domain) | attempt("flows", self._flows)
        held = [scaled.bound(sympy.Symbol(name) / scaled.size**power) for name, power in scaled.scaling.powers.items()]
        setting = {"held": tuple(ratio for ratio in held if ratio.free_symbols), "speed": scaled.scaling.speed}
        limit = FluidLimit(tuple(scaled.x), self.x, self.kappas, scaled.size, **setting, **found, reasons=reasons)
        return replace(limit, cautions=tuple(self._cautions()) if limit.fixed_points else ())

    # The drift and the diffusion

    @cached_property
    def regions(self) -> Regions:
        return Regions(self.scaled)

    def tidy(self, formula: Formula) -> Formula:
        """Term by term where that is shorter, as it is for sums of flows."""
        if not (ratio := as_ratio(formula)):
            return sympy.S.Zero
        tidy, field = Tidy(ratio.field, self.domain), ratio.field
        forms = [tidy(ratio)]
        moving = [g for g in field.generators if g.has(*self.x, *self.kappas)]
        if not any(field.degree(ratio.bottom, g) for g in moving):
            parts = {sympy.S.One: ratio}
            for g in moving:
                parts = {key * g**k: own for key, part in parts.items() for k, own in part.coefficients(g).items()}
            forms.insert(0, sympy.Add(*(tidy(part, key) for key, part in parts.items())))
        return min(forms, key=lambda form: length(form) + 4 * (form is not forms[0]))

    def _positive(self, margin: Formula) -> Condition:
        """As an inequality with no factor of a plain sign."""
        if not margin.is_rational_function():
            return sympy.true if self.domain.is_positive(margin) else sympy.Lt(0, margin, evaluate=False)
        ratio = as_ratio(margin)
        if sign_of(ratio, self.domain) in (0, 1):
            return sympy.true
        below = self.domain.split_sign(ratio.field.lift(ratio.bottom))[0]
        load = sympy.Symbol(self.scaled.model.limits.get("heavy_load", ""))
        return is_negative(self.domain, ratio.field.lift(-ratio.top * below), load)

    def _where(self, region: Region) -> Condition:
        parts = [sympy.Eq(x, value, evaluate=False) for x, value in region.pinned.items()]
        parts += [self._positive(pull) for (name, _), pull in region.pulls.items() if name == GAP]
        for surface, side in region.sides.items():
            if side and (self.regions.is_two_sided(surface) or region.surface):
                parts.append(_weak(self._positive(side * surface.scaled.xreplace(region.pinned))))
        return sympy.And(*parts)

    @property
    def _in_order(self) -> list[Region]:
        if lost := self.regions.lost:
            raise NoClosedFormError(cause=f"it cannot be averaged on the kink {self._named(lost[0].scaled)}")
        return [*self.regions.sliding, *self.regions.open]

    def _joined(self, vector: Callable[[Region], Vector]) -> Vector:
        """The last region takes what the others leave."""
        *others, last = self._in_order
        cases = [*((vector(region), self._where(region)) for region in others), (vector(last), sympy.true)]
        return tuple(sympy.Piecewise(*((self.tidy(own[k]), where) for own, where in cases)) for k in range(len(self.x)))

    def _diffusion(self) -> Square:
        return tuple(self._joined(lambda region, j=j: region.diffusion[j]) for j in range(len(self.x)))

    def _domain(self) -> Condition:
        regions, parts = self.regions, list[Condition]()
        for region in regions.open:
            stable = sympy.And(*map(self._positive, region.pulls.values()))
            parts.append(stable if len(regions.open) == 1 else sympy.Or(~self._where(region), stable))
            sides = ((surface, side) for surface, side in region.sides.items() if not regions.is_two_sided(surface))
            parts += [
                _weak(self._positive(side * surface.scaled))
                for surface, side in sides
                if side * surface.scaled not in self.scaled.bounds
            ]
        return sympy.And(*parts)

    def _flows(self) -> Vector:
        """Where one formula in the fast variables gives each rate."""
        scaled, fast = self.scaled, set(map(sympy.Symbol, self.scaled.model.ranges))
        flows: list[list[Formula]] = [[] for _ in self.x]
        for when, rate, _, marks in scaled.setting.rules(scaled.x).values():
            jumps = [collected(mark) for mark in marks.values()]
            if not names(when, *jumps).isdisjoint(scaled.x):
                raise NoClosedFormError(cause="a guard reads a scaled variable")
            flow = to_sympy(when) * scaled.process({}).formula(rate)
            for terms, jump in zip(flows, jumps, strict=True):
                constant, moving = (flow * to_sympy(jump)).as_independent(*fast, as_Add=False)
                terms.append(constant * (moving if moving == 1 else sympy.Function("E")(moving)))
        return tuple(sympy.Add(*terms) for terms in flows)

    def _pieces(self) -> Iterator[Piece]:
        """Those that have a drift, the open ones first."""
        for region in (*self.regions.open, *self.regions.sliding):
            drift = diffusion = None
            with suppress(NoClosedFormError):
                drift = tuple(map(self.tidy, region.drift))
                diffusion = tuple(tuple(map(self.tidy, row)) for row in region.diffusion)
            kink = None if region.surface is None else self._named(region.surface.scaled)
            yield from [Piece(self._where(region), drift, diffusion, kink)] if drift else []

    # The fixed points in numbers

    @cached_property
    def _rests(self) -> list[Rest]:
        """Where several branches meet in one, it is listed once. The stable ones come first."""
        regions, found = Regions(self.in_numbers), dict[tuple[str, ...], Rest]()
        lost = [surface.scaled for surface in regions.lost]
        for region in (*regions.open, *regions.sliding):
            try:
                own = [rest for branch in branches(region) for rest in rests(branch)]
            except NoClosedFormError:
                if region.surface is None:
                    raise
                lost.append(region.surface.scaled)
                continue
            for rest in own:
                key = tuple(f"{float(value):.12g}" for value in rest.at.values())
                twin = found.get(key, rest)
                found[key] = twin._replace(ties=[*twin.ties, *rest.ties], stable=twin.stable and rest.stable)
        self._lost = lost
        if lost and not any(rest.stable for rest in found.values()):
            cause = f"no fixed point lies off the kink {self._named(lost[0])}, on which the equations do not close"
            raise NoClosedFormError(cause=cause)
        return sorted(found.values(), key=lambda rest: (not rest.stable, [float(x) for x in rest.at.values()]))

    def _named(self, margin: Formula) -> str:
        """Where it is zero, in the model's own variables."""
        scaled = self.scaled
        for surface in self.regions_seen:
            if sympy.expand((surface.scaled**2 - margin**2).xreplace(scaled.given)) == 0:
                return _equation(to_sympy(surface.count), scaled)
        own = {x: sympy.Symbol(name) / scaled.size for name, x in scaled.x.items()}
        return _equation(sympy.numer(sympy.together(margin.xreplace(own))), scaled)

    @property
    def regions_seen(self) -> list[Any]:
        with suppress(NotApplicableError):
            return [surface for region in self.regions.open for surface in region.sides]
        return []

    def _equilibrium(self, rest: Rest) -> Equilibrium:
        surface = rest.branch.region.surface
        kinks = [*rest.ties, *([] if surface is None else [surface.scaled])]
        known = rest.covariance is not None and not rest.ties and np.isfinite(rest.covariance).all()
        matrix = tuple(map(tuple, rest.covariance.tolist())) if known and rest.covariance is not None else None
        x = tuple(float(value) for value in rest.at.values())
        return Equilibrium(
            x, rest.stable or (None if rest.ties else False), matrix, self._named(kinks[0]) if kinks else None
        )

    def _cautions(self) -> Iterator[str]:
        stable, size = [rest for rest in self._rests if rest.stable], value_at(self.scaled.size, self.scaled.given)
        if len(stable) > 1:
            yield f"the drift has {len(stable)} stable fixed points, and no one Gaussian law describes the queue."
        for edge in self._lost:
            yield f"there may be another fixed point on the kink {self._named(edge)}, where no formula was found."
        for rest in stable:
            if rest.ties:
                yield f"the fixed point sits on the kink {self._named(rest.ties[0])}, so the law is not Gaussian."
                continue
            near = set()
            for edge in (*rest.branch.kinks, *rest.branch.region.margins, *self.in_numbers.bounds):
                variance = 0 if rest.covariance is None else spread(edge, self.x, rest.at, rest.covariance)
                if TIE < value_at(edge, rest.at) < _NEAR * sqrt(max(variance, 0) / size) and edge not in self.x:
                    near.add(self._named(edge))
            for name in sorted(near):
                yield f"the kink {name} is within {_NEAR} standard deviations of the fixed point, " + _ROUGH

    # The one stable fixed point, in symbols

    @cached_property
    def _settled(self) -> tuple[Branch, Rest]:
        """With the branch in symbols that holds it."""
        stable = [rest for rest in self._rests if rest.stable]
        if len(stable) != 1:
            cause = f"the drift has {len(stable) or 'no'} stable fixed points at the given values"
            raise DegenerateError(cause=cause)
        at = self.scaled.setting.point | self.scaled.given | stable[0].at
        is_sliding = stable[0].branch.region.surface is not None
        for region in self.regions.sliding if is_sliding else self.regions.open:
            for branch in branches(region):
                gaps = [*branch.equations, *(x - value for x, value in region.pinned.items())]
                if all(abs(value_at(gap, at)) < 1e-20 for gap in gaps) and all(
                    value_at(m, at) >= -TIE for m in branch.margins
                ):
                    return branch, stable[0]
        raise DegenerateError(cause="the given values are special, as they switch a move off; fix them with --set")

    @cached_property
    def _root(self) -> Point:
        branch, rest = self._settled
        solver = Elimination(branch.equations, {x: rest.at[x] for x in branch.free}, self.scaled.given)
        root = branch.whole(solver.formulas(Tidy(solver.field, self.domain)))
        return {
            x: self.tidy(value) if x not in branch.free and value.is_rational_function() else value
            for x, value in root.items()
        }

    @cached_property
    def _short_root(self) -> Point:
        """The rational entries of the root, and kappa for the others."""
        known: Point = {}
        with suppress(NoClosedFormError):
            known = {x: value for x, value in self._root.items() if value.is_rational_function()}
        return dict(zip(self.x, self.kappas, strict=True)) | known

    def _covariance(self) -> Square:
        branch, rest = self._settled
        if rest.ties:
            cause = f"the fixed point sits on the kink {self._named(rest.ties[0])}, where the law is not Gaussian"
            raise DegenerateError(cause=cause)
        return covariance(branch, self._short_root, self.scaled.setting)

    def _condition(self) -> Condition:
        branch, rest = self._settled
        root = self._short_root
        every = list(dict.fromkeys(branch.margins))
        tight = [m for m in every if not any((m - other).is_number and m - other > 0 for other in every)]
        conditions = [self._positive(own) for m in tight if (own := m.xreplace(root)) not in self.kappas]
        with suppress(NoClosedFormError):
            written = dict(zip(self.kappas, self._root.values(), strict=True))
            conditions += [
                sympy.Lt(0, k) for k in self.kappas if k in root.values() and not self.domain.is_positive(written[k])
            ]
        return sympy.And(*map(_weak, conditions)) if rest.ties else sympy.And(*conditions)


def _weak(condition: Condition) -> Condition:
    weaker = {sympy.Lt: sympy.Le, sympy.Gt: sympy.Ge}.get(condition.func)
    return condition if weaker is None else weaker(*condition.args, evaluate=False)


def _equation(zero: Formula, scaled: Scaled) -> str:
    """With the model's variables on the left."""
    constant, moving = sympy.expand(zero).as_independent(*map(sympy.Symbol, scaled.x), as_Add=True)
    sign = -1 if moving.could_extract_minus_sign() else 1
    content, moving = (sign * moving).as_content_primitive()
    return f"{show(moving)} = {show(-sign * constant / content)}"
