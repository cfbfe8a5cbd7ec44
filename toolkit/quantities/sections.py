"""The sections of a derivation, in their order. `Page` fills in the names in braces."""

from enum import Enum


class Section(Enum):
    """A title, and the sentence that opens the section."""

    EQUATIONS = "Balance equations", ""
    STABILITY = "Stability", ""
    EXACT = "Exact results", ""
    SLOW_RETRIAL = "Slow retrials", "${sigma} -> 0${along}, with ${x} = {sigma}*{i}$."
    SERIES = "Series in the retrial rate", ""
    HEAVY_LOAD = "Heavy load", "As ${rho} = {load} -> 1$, $(1 - {rho})*{i}$ tends to a gamma law."
    HIGHER_ORDERS = "Beyond the gamma limit", ""

    def __init__(self, title: str, opening: str) -> None:
        self.title, self.opening = title, opening
