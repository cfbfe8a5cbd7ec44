"""How results show in notebooks. The package's face supplies the views, so that imports still run one way."""

from importlib import import_module
from typing import Any

from orbitq.language.guard import guarded

VIEWS: dict[str, str] = {}
"""Under "module", the name of one that has `html` and `plot`."""


class Typeset:
    @guarded
    def _repr_html_(self) -> str:
        return str(import_module(VIEWS["module"]).html(self))


class Plotted(Typeset):
    @guarded
    def plot(self, axes: Any = None, **style: Any) -> Any:
        """Draw on Matplotlib `axes`, or on new ones, and return them. `style` goes to the line."""
        return import_module(VIEWS["module"]).plot(self, axes, **style)
