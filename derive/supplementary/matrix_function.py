"""One timer, from its start to its end.

While it runs, the exponential moves have the matrix A. The solution of the supplementary-variable equation at the
elapsed time t is `b exp(A t) (1 - B(t))`, for the flow b that starts the timer. So it ends with the flow `b beta(-A)`,
and the states on the way hold the mass `b (1 - beta(-A)) / (-A)`.

Both are polynomials in A: those that interpolate the function at the eigenvalues, in Newton's form. If A is a jet, its
constant part has the eigenvalues, and each is taken once more for each degree of the jet.
"""

from collections.abc import Mapping
from typing import TypeAlias

from sympy.utilities.iterables import strongly_connected_components

from orbitq.derive.algebra.elimination import gather
from orbitq.derive.supplementary.graph import State
from orbitq.derive.supplementary.timers import Timer
from orbitq.derive.terms.jets import Jet
from orbitq.derive.terms.rational import is_irrational, roots_of
from orbitq.derive.terms.term import Term
from orbitq.language.errors import NoClosedFormError

Vector: TypeAlias = dict[State, Jet]
_MOST_COUPLED = 8


def run_timer(timer: Timer, matrix: Mapping[State, Vector], entry: State, one: Jet) -> tuple[Vector, Vector]:
    """The flow with which it ends in each state, and the mass of each state, for a unit flow into `entry`."""
    ended: Vector = {}
    mass: Vector = {}
    product, points, zero = {entry: one}, [], timer.algebra.zero
    nodes = eigenvalues(matrix) * (one.top + 1)
    is_polynomial = bool(timer.degree) and any(map(is_irrational, nodes))
    for point in [zero] * (timer.degree + 1) if is_polynomial else nodes:
        points.append(point)
        gather(((state, part * timer.difference(points)) for state, part in product.items()), ended)
        if is_polynomial and len(points) > timer.degree:
            break
        gather(((state, part * -timer.difference([*points, zero])) for state, part in product.items()), mass)
        moved = (
            (target, -(part * (rate + one * point if target == state else rate)))
            for state, part in product.items()
            for target, rate in matrix[state].items()
        )
        if not (product := {state: part.named("c#") for state, part in gather(moved).items() if part}):
            break
    return ended, mass


def eigenvalues(matrix: Mapping[State, Vector]) -> list[Term]:
    """Those of minus its constant part, block by block."""
    edges = [(state, target) for state, row in matrix.items() for target, rate in row.items() if rate[0]]
    found = []
    for block in reversed(strongly_connected_components((list(matrix), edges))):
        if len(block) > _MOST_COUPLED:
            raise NoClosedFormError(cause=f"more than {_MOST_COUPLED} states are coupled while a clock runs")
        shift = -matrix[block[0]][block[0]][0]
        zero = shift.algebra.zero
        rest = [[-matrix[a][b][0] - shift * (a == b) if b in matrix[a] else zero for b in block] for a in block]
        found += [shift] if len(block) == 1 else [shift + root for root in roots_of(_characteristic(rest))]
    return [value.named("theta#") for value in found]


def _characteristic(matrix: list[list[Term]]) -> list[Term]:
    """The coefficients of its characteristic polynomial, from the lowest, by the method of Faddeev and LeVerrier."""
    algebra, places = matrix[0][0].algebra, range(len(matrix))
    coefficients, power = [algebra.one], [[algebra.zero for _ in places] for _ in places]
    for k in range(1, len(matrix) + 1):
        shifted = [[power[a][b] + coefficients[-1] * (a == b) for b in places] for a in places]
        power = [[sum((matrix[a][c] * shifted[c][b] for c in places), algebra.zero) for b in places] for a in places]
        coefficients.append(-sum((power[a][a] for a in places), algebra.zero) / k)
    return coefficients[::-1]
