"""The registry of quantities. A class in one of these folders is a quantity: nothing else has to list it.

JSON, the terminal, reports, notebooks, the self-check, the auditor, the generator and the manual's table all loop
over `quantities()`. The folder `orbit` must not import SymPy as it loads, since `orbitq solve` reads it.
"""

import inspect
import pkgutil
from functools import cache
from importlib import import_module

from orbitq.quantities.quantity import Quantity

FOLDERS = ("exact", "orbit", "slow_retrial", "heavy_load", "counters", "steps", "approximations")


def quantities(*folders: str) -> list[Quantity]:
    """Those in some folders, or else all, in the order in which they are shown."""
    return sorted((one for folder in folders or FOLDERS for one in _declared_in(folder)), key=lambda one: one.rank)


@cache
def _declared_in(folder: str) -> list[Quantity]:
    package = import_module(f"{__name__}.{folder}")
    kinds = []
    for file in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        members = inspect.getmembers(import_module(file.name), inspect.isclass)
        kinds += [kind for _, kind in members if kind.__module__ == file.name and issubclass(kind, Quantity)]
    return [kind() for kind in kinds if "path" in vars(kind)]


def by_path(path: str) -> Quantity:
    return next(quantity for quantity in quantities() if path in quantity.paths)
