"""Names for kinds of value that types cannot pin down, or only by loading NumPy."""

from collections.abc import Mapping
from typing import Any, TypeAlias

Toml: TypeAlias = Any  # a value as a model file or a user gives it, not yet checked
TomlTable: TypeAlias = Mapping[str, Toml]
Scalar: TypeAlias = Any  # a number or a formula, in whichever arithmetic the caller works
Nested: TypeAlias = Any  # a scalar, or a list, matrix or array of them
Array: TypeAlias = Any  # NumPy's, of doubles
Random: TypeAlias = Any  # NumPy's `Generator`
