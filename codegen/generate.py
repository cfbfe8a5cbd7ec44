"""The driver: plan a module, render it, validate it, and only then write it."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import mpmath

from orbitq.codegen.plans.finite import plan_finite
from orbitq.codegen.plans.markov import plan_markov
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.single_server import plan_general
from orbitq.codegen.targets.build import SUFFIXES, Built, build
from orbitq.codegen.validation.chains import validate_chain
from orbitq.codegen.validation.general import validate_general
from orbitq.codegen.validation.probe import TOLERANCE, Comparison
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.stages import Engine
from orbitq.derive.supplementary.service import GeneralQueue, is_general
from orbitq.language.errors import ModelError, ValidationError, suggest
from orbitq.language.files.atomic import write_atomically
from orbitq.language.files.ownership import check_replaceable, sealed
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters
from orbitq.numerics.references.limits import DIGITS

_ROUNDING = 1e-6
"""An error below this is taken for rounding in a right formula, and one above it for a wrong formula."""


@dataclass(frozen=True)
class Generated:
    """A module that was validated and written. `errors` has the worst error of each quantity."""

    path: Path
    worst_error: float
    errors: dict[str, float]
    comparisons: int
    warnings: tuple[str, ...]


def generate_module(model: Model, parameters: Parameters, folder: Path, stem: str, target: str = "numpy") -> Generated:
    if target not in SUFFIXES:
        raise ModelError("target", f"unknown target {target!r}", suggest(target, SUFFIXES))
    if target == "c" and not re.fullmatch(r"[\w .+-]+", stem):
        raise ModelError("name", f"{stem!r} cannot stand in an #include", "Give a plain one with --name.")
    paths = [folder / (stem + suffix) for suffix in SUFFIXES[target]]
    for path in paths:
        check_replaceable(path)

    def validated(plan: Plan, validate: Callable[[Plan, Any], Iterable[Comparison]]) -> tuple[Built, list[Comparison]]:
        built = build(plan, target, stem)
        with mpmath.workdps(DIGITS):
            found = validate(plan, built.module)
            return built, [one for one in found if built.quantities is None or one.quantity in built.quantities]

    warnings: tuple[str, ...] = ()
    if is_general(model, parameters):
        queue = GeneralQueue(model, parameters)
        built, comparisons = validated(plan_general(queue), partial(validate_general, queue))
    else:
        engine = Engine(SymbolicChain.of(model, parameters))
        warnings, validate = engine.symbolic.chain.warnings, partial(validate_chain, engine)
        is_open = engine.symbolic.chain.top is None
        plan = plan_markov(engine, with_moves=target == "c") if is_open else plan_finite(engine.symbolic)
        built, comparisons = validated(plan, validate)
        is_closed = plan.horner or plan.closed.keys() & {"drift", "diffusion"}
        if TOLERANCE < _worst(comparisons).error < _ROUNDING and is_closed:
            # The closed form's terms cancel somewhere. Those of the elimination do not.
            built, comparisons = validated(plan_markov(engine, eliminate=True), validate)
    worst = _worst(comparisons)
    if worst.error > TOLERANCE:
        cause = (
            f"validation failed, and nothing was written: against mpmath at {DIGITS} digits, "
            f"{worst.quantity} has the worst error, {worst.error:.1e} at {worst.where}; "
            f"the limit is {TOLERANCE:g}"
        )
        raise ValidationError(str(paths[0]), cause, "Please report this, with the model file.")
    for path in paths:
        check_replaceable(path)
    for path in paths:
        write_atomically(path, sealed(built.texts[path.suffix], "// {}" if target == "c" else "# {}"))
    errors: dict[str, float] = {}
    for quantity, _, error in comparisons:
        errors[quantity] = max(errors.get(quantity, 0.0), error)
    return Generated(paths[0], worst.error, errors, len(comparisons), warnings)


def _worst(comparisons: list[Comparison]) -> Comparison:
    nothing = Comparison("the module", "every point, as none could be compared", float("inf"))
    return max(comparisons, key=lambda comparison: comparison.error, default=nothing)
