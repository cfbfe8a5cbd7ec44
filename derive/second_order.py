"""The orbit's characteristic function in heavy load, to second order."""

import sympy

from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.results import Correction, HeavyLoad, SecondOrder
from orbitq.language.model import Model


def second_order(model: Model, limit: HeavyLoad, correction: Correction) -> SecondOrder:
    """The mass near an empty orbit is of order `(1 - rho)^shape`, and no term of the expansion accounts for it."""
    u, rho, v = (fresh_symbol(model, name) for name in ("u", "rho", "v"))
    log, pole, shift = correction
    short = (1 - v) ** -limit.shape * (1 - (1 - rho) * (log * sympy.log(1 - v) + pole * v / (1 - v) + shift * v))
    whole = short.xreplace({v: sympy.I * u / ((1 - rho) * limit.rate)})
    return SecondOrder(u, rho, whole, sympy.Min(2, limit.shape), v, short)
