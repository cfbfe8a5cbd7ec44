"""Numeric code that orbitq runs itself, and also copies into generated modules. It needs only NumPy and SciPy."""

import inspect
from collections.abc import Callable
from typing import Any


def source_of(*functions: Callable[..., Any]) -> str:
    """The functions' text, each under its name with an underscore in front."""
    return "\n\n".join(inspect.getsource(f).replace("def ", "def _", 1) for f in functions).rstrip()
