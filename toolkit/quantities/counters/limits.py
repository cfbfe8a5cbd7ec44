"""Slow retrials with several counters, and large systems: each limit as a whole, and the paths of its parts."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import sympy

from orbitq import quantities as registry
from orbitq.blocks import Block, Math, Table
from orbitq.derive.counters.results import Equilibrium, FluidLimit
from orbitq.derive.counters.stages import CounterStages
from orbitq.derive.markov.chain import point_of
from orbitq.derive.stages import Stages
from orbitq.quantities.counters import fluid
from orbitq.quantities.page import Page, with_reasons
from orbitq.quantities.quantity import Found, Quantity, Request, present
from orbitq.quantities.sections import Section
from orbitq.quantities.trials import Bench, Trial, exactly

_PARTS = ("drift", "diffusion", "fixed_point", "covariance")


class _Whole(Quantity):
    """It states the scaling. Its verdict is that of all its parts."""

    is_step = True

    def derive(self, stages: Stages, request: Request) -> Found:
        return stages.fluid(self.limit)

    def has_result(self, found: FluidLimit) -> bool:
        return any(getattr(found, name) is not None for name in (*_PARTS, "fixed_points"))

    def trials(self, found: FluidLimit, bench: Bench) -> Iterator[Trial]:
        for name in (*_PARTS, "fixed_points"):
            part = registry.by_path(f"{self.path}.{name}")
            if (own := getattr(found, name)) is not None:
                yield from part.trials(
                    part.by_name(found.counters, own) if isinstance(part, fluid.FluidPart) else own, bench
                )

    def json(self, found: FluidLimit, page: Page) -> Mapping[str, Any]:
        names = ("counters", "variables", "kappas", "size", "held", "domain", "condition")
        entries = with_reasons({name: page.written(getattr(found, name)) for name in names}, found.reasons)
        return {f"{self.path}.{key}": value for key, value in entries.items()}

    def blocks(self, found: FluidLimit, page: Page) -> Iterator[Block]:
        (parameter,) = found.size.free_symbols
        way = Math(f"{parameter} -> {'infinity' if found.size == parameter else 0}")
        scaled = [
            sympy.Eq(x, sympy.Symbol(n) / found.size, evaluate=False)
            for n, x in zip(found.counters, found.variables, strict=True)
        ]
        held = f" with {', '.join('@' * len(found.held))} held fixed" * bool(found.held)
        yield page.text(
            f"Let @{held}, and write {', '.join('@' * len(scaled))}.", way, *map(Math, (*found.held, *scaled))
        )
        if fast := [name for name in page.model.ranges if name not in found.counters]:
            yield page.text(
                "The fast process is that of @, which stays of order one and is averaged out.", Math(", ".join(fast))
            )
        if not found.speed:
            yield page.text("Time is counted in units of @.", Math(found.size))


class _FixedPoints(fluid.OfTheLimit):
    is_example = True

    def derive(self, stages: Stages, request: Request) -> Found:
        limit = stages.fluid(self.limit)
        return present(limit.fixed_points, limit.reasons, "fixed_points")

    def trials(self, found: tuple[Equilibrium, ...], bench: Bench) -> Iterator[Trial]:
        """Each meets the nearest one of the reference. The two searches may find different unstable ones."""
        true = bench.given.fluid(self.limit).equilibria
        yield exactly(sum(one.stable is not False for one in found)), exactly(sum(p.stable is not False for p in true))
        for one in found if true else ():
            near = min(true, key=lambda point: abs(point.centre - one.x).max())
            if one.stable is False and abs(near.centre - one.x).max() > 1e-6 * max(one.x):
                yield from fluid.on_one_scale((exactly(0), a) for a in bench.given.fluid(self.limit).drift(one.x))
                continue
            yield from fluid.on_one_scale(zip(map(exactly, one.x), near.x, strict=True))
            yield exactly(int(one.stable is False)), exactly(int(near.stable is False))
            if one.covariance is not None:
                yield exactly(1), exactly(int(near.covariance is not None))
            entries = (chain.from_iterable(matrix or ()) for matrix in (one.covariance, near.covariance))
            yield from fluid.on_one_scale((exactly(claimed), own) for claimed, own in zip(*entries, strict=False))

    def json(self, found: tuple[Equilibrium, ...], page: Page) -> Mapping[str, Any]:
        return {self.path: [point._asdict() for point in found]}

    def blocks(self, found: tuple[Equilibrium, ...], page: Page) -> Iterator[Block]:
        limit = page.stages.fluid(self.limit)
        size = float(limit.size.xreplace(point_of(page.stages.parameters)))
        if not found:
            yield page.text("At @, the drift has no fixed point.", page.values)
        for x, stable, covariance, kink in found:
            kind = "a" if stable is None else "a stable" if stable else "an unstable"
            where = [Math(kink)] if kink else []
            yield page.text(f"At @, there is {kind} fixed point{' on the kink @' * len(where)}:", page.values, *where)
            variances = (
                [f"{size * row[k]:.8g}" for k, row in enumerate(covariance)] if covariance else ["none"] * len(x)
            )
            rows = zip(
                map(Math, limit.counters),
                (f"{v:.8g}" for v in x),
                (f"{size * v:.8g}" for v in x),
                variances,
                strict=True,
            )
            yield Table(["variable", "scaled", "unscaled", "Gaussian variance"], list(rows))


class _Slow(Quantity):
    section, limit = Section.ORBITS, "slow_retrial"

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return isinstance(stages, CounterStages) and super().is_listed(stages, request)


class _Large(Quantity):
    section, limit = Section.LARGE_SYSTEM, "large_system"

    def is_listed(self, stages: Stages, request: Request) -> bool:
        return stages.model.large_system is not None and super().is_listed(stages, request)


class Orbits(_Slow, _Whole):
    path, rank = "slow_retrial.orbits", 49
    meaning = "Slow retrials with several counters: the scaled `variables`, in the order of the parts below."


class OrbitsDrift(_Slow, fluid.Drift):
    path, rank, function = "slow_retrial.orbits.drift", 49.1, "orbits_drift"
    meaning = "The drift of the scaled orbits under slow retrials."


class OrbitsDiffusion(_Slow, fluid.Diffusion):
    path, rank, function = "slow_retrial.orbits.diffusion", 49.2, "orbits_diffusion"
    meaning = "The diffusion matrix of the scaled orbits."


class OrbitsFixedPoint(_Slow, fluid.FixedPoint):
    path, rank, function = "slow_retrial.orbits.fixed_point", 49.3, "orbits_fixed_point"
    meaning = "The stable root of that drift. The mean orbits are about this over sigma."


class OrbitsCovariance(_Slow, fluid.Covariance):
    path, rank, function = "slow_retrial.orbits.covariance", 49.4, "orbits_covariance"
    meaning = "The Gaussian covariance there. That of the orbits is about this over sigma."


class OrbitsFixedPoints(_Slow, _FixedPoints):
    path, rank = "slow_retrial.orbits.fixed_points", 49.5
    meaning = "Every root of that drift at the given values, with its stability and its covariance."


class LargeSystem(_Large, _Whole):
    path, rank = "large_system", 75
    meaning = "The limit of a large system: the scaled `variables`, in the order of the parts below."


class LargeDrift(_Large, fluid.Drift):
    path, rank, function = "large_system.drift", 75.1, "large_system_drift"
    meaning = "The drift of a large system: the right side of its fluid equations."


class LargeDiffusion(_Large, fluid.Diffusion):
    path, rank, function = "large_system.diffusion", 75.2, "large_system_diffusion"
    meaning = "The diffusion matrix of a large system."


class LargeFixedPoint(_Large, fluid.FixedPoint):
    path, rank, function = "large_system.fixed_point", 75.3, "large_system_fixed_point"
    meaning = "The stable root of that drift. The means are about N times this."


class LargeCovariance(_Large, fluid.Covariance):
    path, rank, function = "large_system.covariance", 75.4, "large_system_covariance"
    meaning = "The Gaussian covariance there. That of the variables is about N times this."


class LargeFixedPoints(_Large, _FixedPoints):
    path, rank = "large_system.fixed_points", 75.5
    meaning = "Every root of that drift at the given values, with its stability, its covariance and its kink."
