"""The least that an evaluator must do if it checks its domain. Where even that misses a goal, no tuning can meet it.

Each floor tests that its input is positive and finite, and writes a result. It checks neither stability nor rounding.
With `formula` left out, the result is the input itself. With lambdify's formula it is the right value, unguarded.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from orbitq.codegen.runtime.closed import BLOCK

Formula = Callable[..., Any]


def first(value: Any) -> Any:
    return value


def over_pieces(formula: Formula, arguments: Sequence[Any]) -> Any:
    """In NumPy, on pieces that fit the cache. Of the `arguments`, those that are arrays are tested."""
    values = np.empty(max(map(np.size, arguments)))
    arrays, pieces = [k for k, one in enumerate(arguments) if np.ndim(one)], list(arguments)
    for start in range(0, len(values), BLOCK):
        for k in arrays:
            piece = pieces[k] = arguments[k][start : start + BLOCK]
            if not (piece.min() > 0 and piece.max() < np.inf):
                raise ValueError
        values[start : start + BLOCK] = formula(*pieces)
    return values


@cache
def _loop(formula: Formula, is_array: tuple[bool, ...]) -> Formula:
    import numba

    names = [f"a{k}" for k in range(len(is_array))]
    point = [f"{name}[k]" if own else name for name, own in zip(names, is_array, strict=True)]
    tests = " & ".join(f"({one} > 0) & ({one} < inf)" for one in point if one.endswith("]"))
    source = f"""def loop(values, {", ".join(names)}):
        for k in range(len(values)):
            value = formula({", ".join(point)})
            values[k] = value if {tests} else nan"""
    options = {"error_model": "numpy", "fastmath": {"contract"}}
    exec(source, scope := {"formula": numba.njit(forceinline=True, **options)(formula), "inf": np.inf, "nan": np.nan})
    return numba.njit(**options)(scope["loop"])


def in_one_loop(formula: Formula, arguments: Sequence[Any]) -> Any:
    """Compiled, for Numba and for C."""
    values = np.empty(max(map(np.size, arguments)))
    _loop(formula, tuple(np.ndim(one) > 0 for one in arguments))(values, *arguments)
    return values


def one_call(keywords: Mapping[str, float], leading: int, formula: Formula | None = None) -> Formula:
    """A Python function of these keywords that gives a NumPy float, as a generated one does."""
    positional = [f"_a{k}" for k in range(leading)]
    names, defaults = [*positional, *keywords], [f"{name}={value!r}" for name, value in keywords.items()]
    source = f"""def call({", ".join([*positional, "*", *defaults])}):
        if {" and ".join(f"0.0 <= {name} < 1e308" for name in names)}:
            return _float64({f"_formula({', '.join(names)})" if formula else names[0]})"""
    exec(source, scope := {"_float64": np.float64, "_formula": formula})
    return scope["call"]
