"""The driver: render a planned module, validate it, and only then write it."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.targets.build import SUFFIXES, Built, build
from orbitq.codegen.validation.probe import TOLERANCE, Comparison
from orbitq.language.errors import ModelError, NotApplicableError, ValidationError, suggest
from orbitq.language.files.atomic import write_atomically
from orbitq.language.files.ownership import check_replaceable, sealed

_ROUNDING = 1e-6
"""An error below this is taken for rounding in a right formula, and one above it for a wrong formula."""


@dataclass(frozen=True)
class Generated:
    """A module that was validated and written. `errors` has the worst error of each function."""

    path: Path
    worst_error: float
    errors: dict[str, float]
    comparisons: int
    warnings: tuple[str, ...]


def generate_module(
    plans: Iterable[Plan],
    validate: Callable[[Built], list[Comparison]],
    folder: Path,
    stem: str,
    target: str,
    *,
    shared: bool = False,
) -> Generated:
    """The next of `plans` is tried where one misses the tolerance by rounding alone."""
    if target not in SUFFIXES:
        raise ModelError("target", f"unknown target {target!r}", suggest(target, SUFFIXES))
    if target == "c" and not re.fullmatch(r"[\w .+-]+", stem):
        raise ModelError("name", f"{stem!r} cannot stand in an #include", "Give a plain one with --name.")
    paths = [folder / (stem + suffix) for suffix in SUFFIXES[target]]
    for path in paths:
        check_replaceable(path)

    for plan in plans:
        if not plan.functions:
            cause = "no result has a closed form that a module could evaluate"
            raise NotApplicableError(plan.stages.model.source, cause, "`orbitq derive` says why. Use `orbitq solve`.")
        built = build(plan, target, stem, shared=shared)
        comparisons = validate(built)
        if not TOLERANCE < _worst(comparisons).error < _ROUNDING:
            break
    uncompared = sorted(built.names - {comparison.function for comparison in comparisons})
    if uncompared and built.names.difference(uncompared) and _worst(comparisons).error <= TOLERANCE:
        built = build(
            replace(plan, functions=tuple(f for f in plan.functions if f.name not in uncompared)),
            target,
            stem,
            shared=shared,
        )
        comparisons = validate(built)
    compared = {comparison.function for comparison in comparisons}
    comparisons += [Comparison(name, "every point, as none could be compared", inf) for name in built.names - compared]
    worst = _worst(comparisons)
    if worst.error > TOLERANCE:
        cause = (
            f"validation failed, and nothing was written: against the reference, "
            f"{worst.function} has the worst error, {worst.error:.1e} at {worst.where}; "
            f"the limit is {TOLERANCE:g}"
        )
        raise ValidationError(str(paths[0]), cause, "Please report this, with the model file.")
    for path in paths:
        check_replaceable(path)
    for path in paths:
        write_atomically(path, sealed(built.texts[path.suffix], built.comment))
    errors: dict[str, float] = {}
    for name, _, error, _ in comparisons:
        errors[name] = max(errors.get(name, 0.0), error)
    left_out = [f"{paths[0]}: {name} is left out, as it has a reference value at no test point." for name in uncompared]
    return Generated(paths[0], worst.error, errors, len(comparisons), (*plan.stages.warnings(), *left_out))


def _worst(comparisons: list[Comparison]) -> Comparison:
    nothing = Comparison("the module", "every point, as none could be compared", inf)
    return max(comparisons, key=lambda comparison: comparison.error, default=nothing)
