"""Names for the kinds of value that derivations pass around. Their libraries ship no types that mypy can follow."""

from typing import Any, TypeAlias

import flint
import sympy

Formula: TypeAlias = sympy.Expr
Condition: TypeAlias = sympy.logic.boolalg.Boolean
Equation: TypeAlias = sympy.Eq
Symbol: TypeAlias = sympy.Symbol
Symbols: TypeAlias = tuple[Symbol, ...]
Matrix: TypeAlias = sympy.ImmutableSparseMatrix

Point: TypeAlias = dict[Symbol, Formula]
"""An exact value for each of some symbols."""

Polynomial: TypeAlias = flint.fmpz_mpoly

Ball: TypeAlias = flint.arb
"""A number with a bound on its rounding error."""

Number: TypeAlias = Any
"""A value in whichever arithmetic the caller works in: a ratio, a series or a ball."""
