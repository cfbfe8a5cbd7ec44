"""How results show in notebooks. The package's face supplies the views, so that imports still run one way."""

from collections.abc import Callable
from typing import Any

VIEWS: dict[str, Callable[..., Any]] = {}


class Typeset:
    def _repr_html_(self) -> str:
        return str(VIEWS["html"](self))


class Plotted(Typeset):
    def plot(self, axes: Any = None, **style: Any) -> Any:
        """Draw on Matplotlib `axes`, or on new ones, and return them. `style` goes to the line."""
        return VIEWS["plot"](self, axes, **style)
