"""The sections of a derivation, in their order. `Page` fills in the names in braces."""

from enum import Enum


class Section(Enum):
    """A title, the sentence that opens the section, the title of its theorem, and the premise of that."""

    EQUATIONS = "Balance equations"
    STABILITY = "Stability", "", "Stability"
    EXACT = "Exact results", "", "Exact results", "If the queue is stable, then"
    SLOW_RETRIAL = (
        "Slow retrials",
        "Let ${sigma} -> 0${along}, and write ${x} = {sigma}*{i}$.",
        "Slow retrials, formally",
        "As ${sigma} -> 0${along}, in the slow time ${sigma}*{time}$ the scaled orbit ${x}$ is close to a diffusion "
        "with the drift $a({x})$ and the variance ${sigma}*b({x})$, and given ${x}$ the phase has the law "
        "$R$.",
    )
    ORBITS = "Slow retrials", "", "Slow retrials, formally"
    SERIES = "Series in the retrial rate"
    HEAVY_LOAD = (
        "Heavy load",
        "As ${rho} = {load} -> 1$, $(1 - {rho})*{growing}$ tends to a gamma law.",
        "Heavy load, formally",
        "As ${rho} -> 1$, the density of ${y} = (1 - {rho})*{growing}$ tends to a multiple of "
        "${y}^(shape - 1)*exp(-{growing_rate}*{y})$, where",
    )
    HIGHER_ORDERS = "Beyond the gamma limit"
    LARGE_SYSTEM = "Large systems", "", "Large systems, formally"

    def __init__(self, title: str, opening: str = "", theorem: str = "", premise: str = "") -> None:
        self.title, self.opening, self.theorem, self.premise = title, opening, theorem, premise
