"""The driver: plan a module, render it, validate it, and only then write it."""

from dataclasses import dataclass, replace
from pathlib import Path

from orbitq.codegen.files import check_replaceable, sealed, write_atomically
from orbitq.codegen.module import load_source, plan_module, render
from orbitq.codegen.validation import TOLERANCE, Comparison, validate
from orbitq.derive.engine import Engine
from orbitq.derive.model.errors import ValidationError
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


def generate_module(engine: Engine, path: Path) -> Generated:
    check_replaceable(path)
    plan = plan_module(engine)
    source = render(plan)
    comparisons = validate(plan, load_source(source))
    if TOLERANCE < _worst(comparisons).error < _ROUNDING and plan.closed.keys() & {"drift", "diffusion"}:
        # The closed form's terms cancel somewhere. Those of the elimination do not.
        plan = replace(plan, closed={k: f for k, f in plan.closed.items() if k not in ("drift", "diffusion")})
        source = render(plan)
        comparisons = validate(plan, load_source(source))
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
    return Generated(path, worst.error, errors, len(comparisons), engine.symbolic.chain.warnings)


def _worst(comparisons: list[Comparison]) -> Comparison:
    nothing = Comparison("the module", "every point, as none could be compared", float("inf"))
    return max(comparisons, key=lambda comparison: comparison.error, default=nothing)
