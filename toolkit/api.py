"""The commands as functions. Each imports only what it needs."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from orbitq.catalogue import load
from orbitq.derive.model.definition import Model
from orbitq.derive.model.errors import ModelError, UnstableError
from orbitq.derive.model.parameters import resolve

if TYPE_CHECKING:
    from orbitq.codegen.generate import Generated
    from orbitq.derivation import Derivation
    from orbitq.numerics.solution import Solution

ModelLike: TypeAlias = Model | str | os.PathLike[str]
Values: TypeAlias = Mapping[str, Any] | None


def as_model(model: ModelLike) -> Model:
    return model if isinstance(model, Model) else load(model)


def derive_formulas(model: ModelLike, values: Values = None, *, check: bool = True) -> "Derivation":
    """The balance equations, the stability condition and the limits of a model, as SymPy objects.

    Every parameter stays symbolic, except those in `values` and those that size the state space.
    With `check`, the results are compared with the exact solver: see `Derivation.checks`.
    """
    from orbitq.derivation import derive

    model = as_model(model)
    return derive(model, resolve(model, values), check=check)


def solve(model: ModelLike, values: Values = None, *, digits: int | None = None) -> "Solution":
    """The exact stationary law, at the model's defaults overridden by `values`.

    It is in double precision, or in mpmath if `digits` is given. An unstable queue raises
    `UnstableError`, which names the condition that it breaks.
    """
    from orbitq.derive.model.explore import build_chain
    from orbitq.numerics.solver import solve_chain

    model = as_model(model)
    chain = build_chain(model, resolve(model, values))
    try:
        return solve_chain(chain, digits)
    except UnstableError as error:
        from orbitq.unstable import with_condition

        raise with_condition(error, chain) from None


def generate(
    model: ModelLike, directory: str | os.PathLike[str], values: Values = None, *, name: str | None = None
) -> "Generated":
    """Write the module `directory/name.py`, after validating it against mpmath.

    `name` defaults to the stem of the model's file. If validation fails, `ValidationError` is raised
    and nothing is written.
    """
    from orbitq.codegen.generate import generate_module
    from orbitq.derive.engine import Engine
    from orbitq.derive.symbolic import SymbolicChain

    model = as_model(model)
    stem = Path(model.source).stem if name is None else name
    if not stem or not stem.isprintable() or Path(stem).name != stem:
        raise ModelError("name", f"{stem!r} is not a file name", "Give a plain name, with no folder.")
    engine = Engine(SymbolicChain.of(model, resolve(model, values)))
    return generate_module(engine, Path(directory, f"{stem}.py"))
