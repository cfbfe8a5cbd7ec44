"""Validate the functions of a fluid limit, in each of its pieces and at two sizes."""

import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

import numpy as np
import sympy

from orbitq.codegen.function import Validation
from orbitq.codegen.validation.formulas import exact_values, holds, judged
from orbitq.codegen.validation.points import DEFAULTS
from orbitq.codegen.validation.probe import TOLERANCE, Comparison, Probe
from orbitq.derive.algebra.kinds import Condition, Formula, Point, Symbol
from orbitq.derive.markov.chain import point_of
from orbitq.language.errors import NotApplicableError, UnstableError
from orbitq.numerics.references.fluid.limit import FluidReference
from orbitq.numerics.references.value import Value

_DRAWS, _IN_A_PIECE, _MANY = 200, 3, 2_001
_EIGHTHS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 8, 8, 12, 16)
"""States with such entries can lie just on a border, as where x = 1."""


@dataclass(frozen=True)
class FluidValidation:
    """`sizes` has the keyword of the size, if the functions take it."""

    limit: str
    variables: tuple[Symbol, ...]
    sizes: Mapping[Symbol, str]

    def _cases(self, probe: Probe) -> Iterator[tuple[Probe, Point, Callable[[], FluidReference]]]:
        """At the defaults, also with a size that is a little smaller."""
        reference, point = probe.reference, point_of(probe.reference.parameters)
        yield probe, point, partial(reference.fluid, self.limit)
        for size, keyword in self.sizes.items() if probe.label == DEFAULTS else ():
            other = int(point[size]) * 7 // 8 or 2
            moved = replace(reference.parameters, values=reference.parameters.values | {size.name: other})
            own = replace(probe, label=f"{probe.label}, {size} = {other}", keywords={**probe.keywords, keyword: other})
            yield own, point | {size: sympy.Integer(other)}, partial(FluidReference, reference.model, moved, self.limit)

    def _states(self, conditions: Sequence[Condition], point: Point) -> Iterator[tuple[int | None, list[float]]]:
        """A few in each piece, and in none, with the piece's place."""
        generator, found = random.Random(0), list[int | None]()
        known = [sympy.sympify(condition.xreplace(point)) for condition in conditions]
        for draw in range(_DRAWS if known != [sympy.true] else _IN_A_PIECE):
            draws = [(10 ** generator.uniform(-1.5, 0.7), generator.choice(_EIGHTHS) / 8) for _ in self.variables]
            x = [pair[draw >= _IN_A_PIECE and generator.random() < 0.7] for pair in draws]
            state = dict(zip(self.variables, map(sympy.Rational, x), strict=True))
            piece = next((k for k, condition in enumerate(known) if holds(condition, state)), None)
            if found.count(piece) < _IN_A_PIECE:
                found.append(piece)
                yield piece, x

    def of_state(
        self,
        name: str,
        part: str,
        conditions: Sequence[Condition],
        values: Sequence[Sequence[Formula]],
        spreads: Sequence[Sequence[Formula]],
        proviso: Condition,
    ) -> Validation:
        """The drift's error counts against the diagonal of the diffusion too, which is in `spreads`."""

        def truth(reference: Callable[[], FluidReference], x: Sequence[float]) -> list[Value]:
            return reference().drift(x) if part == "drift" else [v for row in reference().diffusion(x) for v in row]

        def validate(whole: Probe) -> Iterator[Comparison]:
            for probe, point, reference in self._cases(whole):
                given = []
                for piece, x in self._states(conditions, point):
                    at = point | dict(zip(self.variables, map(sympy.Rational, x), strict=True))
                    exact, least = None, [1e-290]
                    if piece is not None and holds(proviso, point):
                        exact = exact_values(values[piece], at)
                        least += map(abs, [*(exact or ()), *(exact_values(spreads[piece], at) or ())])
                    got, expected = probe.call(name, x), partial(truth, reference, x) if probe.central else None
                    yield from judged(probe, name, got, exact, expected, max(least), f", at {x}")
                    given += [(x, got, float(max(least)))] * (not np.isnan(got).any())
                if probe.label == DEFAULTS and given:
                    states, singly, scales = (_repeated(column) for column in zip(*given, strict=True))
                    yield from _in_an_array(probe, name, probe.call(name, states), singly, scales)

        return validate

    def settled(
        self, name: str, part: str, values: Sequence[Formula], fixed_point: Sequence[Formula], condition: Condition
    ) -> Validation:
        def truth(reference: Callable[[], FluidReference], point: Point) -> list[Value]:
            """At the reference's fixed point that is nearest to the formula's."""
            claimed, found = exact_values(fixed_point, point) or (), reference().equilibria
            if not found:
                raise UnstableError("", "the reference has no fixed point", "")
            own = min(found, key=lambda one: sum(abs(x.value - y) for x, y in zip(one.x, claimed, strict=False)))
            if own.stable is False:
                raise UnstableError("", "the fixed point repels", "")
            if part == "fixed_point":
                return own.x
            if own.covariance is None:
                raise NotApplicableError("", "the reference has no covariance on a kink", "")
            return [value for row in own.covariance for value in row]

        def validate(whole: Probe) -> Iterator[Comparison]:
            for probe, point, reference in self._cases(whole):
                exact = exact_values(values, point) if holds(condition, point) else None
                got, expected = probe.call(name), partial(truth, reference, point) if probe.central else None
                yield from judged(probe, name, got, exact, expected)
                if probe.label != DEFAULTS and probe.central and probe is whole and not np.isnan(got).any():
                    arrays = {key: np.full(_MANY, value) for key, value in probe.keywords.items()}
                    many = replace(probe, keywords=arrays).call(name)
                    yield from _in_an_array(probe, name, many, _repeated([got]), abs(_repeated([got])) + 1e-290)

        return validate


def _repeated(items: Sequence[Any]) -> Any:
    """They take turns along a last axis that is long enough for a closed form's quickest route."""
    return np.stack(items, axis=-1)[..., np.arange(_MANY) % len(items)]


def _in_an_array(probe: Probe, name: str, got: Any, singly: Any, scales: Any) -> Iterator[Comparison]:
    """It can only count against a function."""
    error = float(np.max(abs(got - singly) / scales)) if np.shape(got) == singly.shape else inf
    if not error <= TOLERANCE:
        yield Comparison(name, f"{probe.label}, in an array", error if error > 0 else inf)
