"""The compiled loops of the multilevel iteration. A matrix comes as the three arrays of its compressed rows."""

from orbitq.language.chains.graph import Indices
from orbitq.numerics.compiled.native import native
from orbitq.numerics.solvers.kernel import Floats


@native
def sweep(starts: Indices, columns: Indices, flows: Floats, out: Floats, right: Floats, y: Floats, step: int) -> int:
    """One Gauss-Seidel sweep on `out * y - flows @ y = right`, upward if `step` is 1 and downward if it is -1."""
    size = len(y)
    row = 0 if step > 0 else size - 1
    for _ in range(size):
        total = right[row]
        for k in range(starts[row], starts[row + 1]):
            total += flows[k & 0x7FFFFFFF] * y[columns[k & 0x7FFFFFFF] & 0x7FFFFFFF]  # a mask spares the test of sign
        y[row] = total / out[row]
        row += step
    return 0


@native
def pair(starts: Indices, columns: Indices, ties: Floats, groups: Indices) -> int:
    """Group each state with the free neighbour to which it is tied most strongly, and return the count of groups.

    A state whose strong neighbours are all taken joins the strongest. `groups` comes filled with -1.
    """
    count = 0
    for row in range(len(groups)):
        if groups[row] >= 0:
            continue
        strongest, strongest_tie, free, free_tie = row, 0.0, row, 0.0
        for k in range(starts[row], starts[row + 1]):
            if ties[k] > strongest_tie:
                strongest, strongest_tie = columns[k], ties[k]
            if ties[k] > free_tie and groups[columns[k]] < 0:
                free, free_tie = columns[k], ties[k]
        if free_tie >= 0.25 * strongest_tie:
            groups[row] = groups[free] = count
            count += 1
        else:
            groups[row] = groups[strongest]
    return count
