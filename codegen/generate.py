"""The driver: plan a module, render it, validate it, and only then write it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import mpmath

from orbitq.codegen.files import check_replaceable, sealed, write_atomically
from orbitq.codegen.finite import plan_finite
from orbitq.codegen.general import plan_general
from orbitq.codegen.markov import plan_markov
from orbitq.codegen.plan import Plan, load_source, render
from orbitq.codegen.validation.chains import validate_chain
from orbitq.codegen.validation.general import validate_general
from orbitq.codegen.validation.probe import TOLERANCE, Comparison
from orbitq.derive.engine import Engine
from orbitq.derive.general.service import GeneralQueue, is_general
from orbitq.derive.model.definition import Model
from orbitq.derive.model.errors import ValidationError
from orbitq.derive.model.parameters import Parameters
from orbitq.derive.symbolic import SymbolicChain
from orbitq.numerics.reference import DIGITS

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


def generate_module(model: Model, parameters: Parameters, path: Path) -> Generated:
    check_replaceable(path)
    warnings: tuple[str, ...] = ()
    if is_general(model, parameters):
        queue = GeneralQueue(model, parameters)
        source, comparisons = _validated(plan_general(queue), partial(validate_general, queue))
    else:
        engine = Engine(SymbolicChain.of(model, parameters))
        warnings, validate = engine.symbolic.chain.warnings, partial(validate_chain, engine)
        plan = plan_markov(engine) if engine.symbolic.chain.top is None else plan_finite(engine.symbolic)
        source, comparisons = _validated(plan, validate)
        if TOLERANCE < _worst(comparisons).error < _ROUNDING and plan.closed.keys() & {"drift", "diffusion"}:
            # The closed form's terms cancel somewhere. Those of the elimination do not.
            source, comparisons = _validated(plan_markov(engine, eliminate=True), validate)
    worst = _worst(comparisons)
    if worst.error > TOLERANCE:
        cause = (
            f"validation failed, and nothing was written: against mpmath at {DIGITS} digits, "
            f"{worst.quantity} has the worst error, {worst.error:.1e} at {worst.where}; "
            f"the limit is {TOLERANCE:g}"
        )
        raise ValidationError(str(path), cause, "Please report this, with the model file.")
    check_replaceable(path)
    write_atomically(path, sealed(source))
    errors: dict[str, float] = {}
    for quantity, _, error in comparisons:
        errors[quantity] = max(errors.get(quantity, 0.0), error)
    return Generated(path, worst.error, errors, len(comparisons), warnings)


def _validated(plan: Plan, validate: Callable[[Plan, Any], Iterable[Comparison]]) -> tuple[str, list[Comparison]]:
    source = render(plan)
    with mpmath.workdps(DIGITS):
        return source, list(validate(plan, load_source(source)))


def _worst(comparisons: list[Comparison]) -> Comparison:
    nothing = Comparison("the module", "every point, as none could be compared", float("inf"))
    return max(comparisons, key=lambda comparison: comparison.error, default=nothing)
