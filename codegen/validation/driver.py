"""Call every public function of a module at every test point, and compare it with the reference."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from math import inf
from typing import TypeAlias

import mpmath

from orbitq.codegen.targets.build import Built
from orbitq.codegen.validation.arrays import in_arrays
from orbitq.codegen.validation.points import DEFAULTS, HIGH_LOAD, ValidationPoint
from orbitq.codegen.validation.probe import Comparison, Probe
from orbitq.codegen.validation.timed_points import of_long_tails
from orbitq.language.errors import DegenerateError, LimitError, ModelError, UnknownMomentError
from orbitq.language.expressions.tree import Node, exact
from orbitq.language.kinds import TomlTable
from orbitq.numerics.references.reference import Effort, Reference
from orbitq.numerics.references.value import DIGITS

References: TypeAlias = Callable[[Effort, Mapping[str, Node], Mapping[str, TomlTable]], Reference]
"""The reference where some parameters have other values, and some symbols other laws."""

_QUICK, _THOROUGH = Effort(states=50_000, precise=3e5), Effort(states=2_000_000, precise=1e8)


def validate(built: Built, points: Iterable[ValidationPoint], references: References) -> list[Comparison]:
    """A function that the quick references could not confirm at any ordinary load gets costlier ones."""
    points = list(points)
    with mpmath.workdps(DIGITS):
        found = [one for point in points for one in _at(built, point, _QUICK, references, built.names)]
        for point in points:
            confirmed = {one.function for one in found if not one.where.startswith("rho near 0")}
            if missing := built.names - confirmed:
                found += _at(built, point._replace(central=True), _THOROUGH, references, missing)
        found += of_long_tails(built)
    compared = {one.function for one in found}
    return found + [one for point in points if point.label == HIGH_LOAD for one in in_arrays(built, point, compared)]


def _at(
    built: Built, point: ValidationPoint, effort: Effort, references: References, names: Collection[str]
) -> Iterator[Comparison]:
    signature = built.plan.signature
    try:
        reference = references(
            effort, {name: exact(Fraction(value)) for name, value in point.values.items()}, point.laws
        )
    except ModelError:  # the model is not a sound chain at this point
        return
    arguments = reference.arguments(signature.arguments)
    if not signature.allows(reference.values() | arguments):
        return
    given = dict(point.values)
    if point.label == DEFAULTS:  # let each function's own defaults speak
        given = {name: value for name, value in given.items() if not signature.defaults[name].is_number}
    keywords = built.keywords(given, point.laws)
    on_branch = replace(signature, conditions=built.plan.branch).allows(arguments)
    probe = Probe(built, point.label, keywords, reference, point.central, point.edge, on_branch)
    try:
        handed = built.arguments({} if point.label == DEFAULTS else keywords)
    except ValueError:
        handed = [inf] * len(arguments)
    for (name, expected), got in zip(arguments.items(), handed, strict=True):
        yield probe.compare("parameters", got, expected, at=f", {name}")
    may_refuse = point.edge and 0 in point.values.values()  # with a rate switched off, the queue may fall apart
    for function in (one for one in built.plan.functions if one.name in names):
        found: list[Comparison] = []
        with suppress(DegenerateError, LimitError, UnknownMomentError):
            for one in function.validate(probe):
                found += [] if may_refuse and one.is_refusal else [one]
        yield from found
