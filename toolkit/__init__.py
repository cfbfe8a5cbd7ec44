"""Derive, solve and generate checked formulas for retrial queues.

>>> import orbitq
>>> model = orbitq.load("mm1")
>>> orbitq.derive_formulas(model).heavy_load.shape
mu/sigma + 1
>>> round(orbitq.solve(model, {"lambda": 0.5}).orbit.mean, 12)
1.0

The names in `__all__` and the modules of `orbitq.generated` are the public interface. Each is
loaded on first use, so that `import orbitq.generated` needs no SymPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from orbitq.language import display as _display
from orbitq.language import guard as _guard

if TYPE_CHECKING:
    from orbitq.api import (
        approximate,
        attempts_law,
        audit,
        compare,
        derive_formulas,
        estimate,
        fluid_path,
        generate,
        load,
        loss_bounds,
        optimize,
        report,
        simulate,
        solve,
        solve_grid,
    )
    from orbitq.catalogue import models
    from orbitq.codegen.generate import Generated
    from orbitq.derivation import Derivation
    from orbitq.language.errors import (
        LimitError,
        ModelError,
        NotApplicableError,
        OrbitqError,
        UnstableError,
        ValidationError,
    )
    from orbitq.language.model import Model
    from orbitq.numerics.solvers.solution import Solution

__version__ = "0.1.0"
__all__ = [
    "Derivation",
    "Generated",
    "LimitError",
    "Model",
    "ModelError",
    "NotApplicableError",
    "OrbitqError",
    "Solution",
    "UnstableError",
    "ValidationError",
    "approximate",
    "attempts_law",
    "audit",
    "compare",
    "derive_formulas",
    "estimate",
    "fluid_path",
    "generate",
    "load",
    "loss_bounds",
    "models",
    "optimize",
    "report",
    "simulate",
    "solve",
    "solve_grid",
]

_HOMES = {
    "Derivation": "derivation",
    "Generated": "codegen.generate",
    "Model": "language.model",
    "Solution": "numerics.solvers.solution",
    "models": "catalogue",
}
_display.VIEWS["module"] = "orbitq.render.notebook"


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'orbitq' has no attribute {name!r}")
    home = "language.errors" if name.endswith("Error") else _HOMES.get(name, "api")
    with _guard.own_turn():  # a module's constants are worked out as it loads
        return getattr(import_module(f"orbitq.{home}"), name)


def __dir__() -> list[str]:
    return list(__all__)
