"""From factorial moments to other kinds."""

from math import comb

from sympy.functions.combinatorial.numbers import stirling

from orbitq.derive.algebra.kinds import Number


def raw_moments(falling: list[Number]) -> list[Number]:
    return [sum(falling[k] * int(stirling(n, k)) for k in range(n + 1)) for n in range(len(falling))]


def cumulants_of(falling: list[Number]) -> list[Number]:
    """The cumulants from the first on, given the factorial moments from order 0."""
    raw = raw_moments(falling)
    found: list[Number] = []
    for n in range(1, len(raw)):
        found.append(raw[n] - sum(found[k - 1] * raw[n - k] * comb(n - 1, k - 1) for k in range(1, n)))
    return found
