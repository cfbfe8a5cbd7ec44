"""The stationary law of an irreducible chain, by SuperLU.

A few states are pinned, one in each mode. The rest form an M-matrix that is far from singular, so it needs no
pivoting and small probabilities keep their leading digits. The chain among the pins is solved without subtraction.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, diags

from orbitq.language.chains.graph import Indices
from orbitq.numerics.solvers.kernel import Floats

TINY = 1e-280
_BADLY_PINNED = 1e4


class Law(NamedTuple):
    """Probabilities, and the size of the error that solving left in each."""

    mass: Floats
    error: Floats


class Factors:
    """Solves `x (D - rates) = b` off the pins, with x = 0 on them. D holds the rates out of each state."""

    def __init__(self, rates: csr_matrix, pins: Indices) -> None:
        from scipy.sparse.linalg import splu

        self.free = np.ones(rates.shape[0])
        self.free[pins] = 0
        self.out = rates @ np.ones(rates.shape[0])
        kept = rates.data * self.free[rates.indices] * np.repeat(self.free, np.diff(rates.indptr))
        inner = csr_matrix((kept, rates.indices, rates.indptr), shape=rates.shape)
        # A pivot that cancels to exactly zero would stop SuperLU. Two units of roundoff on the diagonal make that rare.
        matrix = diags(np.where(self.free, self.out * (1 + 2**-51), 1), format="csr") - inner
        options = {"SymmetricMode": True, "Equil": False}
        self._lu = splu(matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=4, options=options)

    def solve(self, right: Floats) -> Floats:
        return np.asarray(self._lu.solve(right * self.free))


def dense_laws(rates: Floats) -> Floats:
    """The stationary law of each of a stack of small chains in which state 0 can be reached, by the GTH algorithm."""
    rates, size = rates.copy(), rates.shape[-1]
    for k in range(size - 1, 0, -1):
        rates[:, :k, k] /= rates[:, k, :k].sum(axis=1, keepdims=True)
        rates[:, :k, :k] += rates[:, :k, k, None] * rates[:, None, k, :k]
    laws = np.zeros(rates.shape[:2])
    laws[:, 0] = 1
    for k in range(1, size):
        laws[:, k] = (laws[:, :k] * rates[:, :k, k]).sum(axis=1)
        laws /= laws.sum(axis=1, keepdims=True)
    return laws


def _pinned(rates: csr_matrix, pins: Indices) -> Law:
    factors, inflow = Factors(rates, pins), rates.T
    visits, changes = np.zeros((2, len(pins), rates.shape[0]))
    for k, pin in enumerate(pins):
        visits[k, pin] = 1
        visits[k] += factors.solve(inflow @ visits[k])
        visits[k] += factors.solve(inflow @ visits[k] - factors.out * visits[k])
        changes[k] = factors.solve(inflow @ visits[k] - factors.out * visits[k])
    among = abs(visits) @ rates[:, pins] + TINY if len(pins) > 1 else np.zeros((1, 1))
    weights = dense_laws(among[None])[0]
    mass = np.maximum(weights @ abs(visits), TINY)
    relative = (abs(changes) / np.maximum(abs(visits), TINY)).max()
    mass /= mass.sum()
    # The rounding of `out` is a leak that no residual shows. It matters where the way back to a pin is long.
    leaked = abs(factors.solve(2**-53 * factors.out * mass))
    error = (4 * relative + 1e-15) * mass + abs(leaked - leaked.sum() * mass)
    return Law(np.maximum(mass, TINY), np.minimum(error, mass))


def solve_directly(rates: csr_matrix, pins: Indices) -> Law:
    """A single pin is a guess at the likeliest state, and is moved if it proves to be a poor one."""
    if rates.shape[0] == 1:
        return Law(np.ones(1), np.zeros(1))
    with np.errstate(all="ignore"):
        for _ in range(8):
            try:
                law = _pinned(rates, pins)
            except RuntimeError:  # singular in doubles, so the pin is all but unreachable
                law = Law(np.full(rates.shape[0], np.nan), np.ones(rates.shape[0]))
                pins = (pins + rates.shape[0] // 3 + 1) % rates.shape[0]
                continue
            likeliest = np.nan_to_num(law.mass, nan=np.inf).argmax(0, keepdims=True)
            if law.mass[likeliest[0]] < _BADLY_PINNED * law.mass[pins].max():
                break
            pins = likeliest if len(pins) == 1 else np.append(pins, likeliest)
    return law
