"""Closed forms that give a vector, a matrix or a verdict. Their own axes come before those of the arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from orbitq.codegen.runtime.closed import Closed, Domain
from orbitq.codegen.runtime.numbers import Columns, Floats, pointwise, positive, require, some, unsigned


def verdict(closed: Closed, *parameters: ArrayLike) -> Any:
    return closed.at(*parameters) > 0


def check_sized(domain: Domain, arguments: Sequence[ArrayLike]) -> None:
    """The system's size may stand before the parameters."""
    count = len(arguments) - len(domain.signs)
    domain.check(*arguments[count:])
    for size in arguments[:count]:
        positive("the size", size)


def as_array(domain: Domain, shape: tuple[int, ...], closed: Closed, *arguments: ArrayLike) -> Floats:
    check_sized(domain, arguments)
    values = pointwise(closed.rows, *arguments)
    return values.reshape(shape + values.shape[1:])


def at_state(
    domain: Domain, shape: tuple[int, ...], regions: Closed, pieces: Sequence[Closed], x: Any, *arguments: ArrayLike
) -> Floats:
    """`regions` is 1 for each of the `pieces` that holds at x. The first of those gives the values."""

    def by_pieces(columns: Columns, size: int) -> Floats:
        holds, values = regions.rows(columns, size) > 0, np.empty((pieces[0].count, size))
        require(holds.any(axis=0), "no formula holds at this x: it may be outside the states")
        chosen = holds.argmax(axis=0)
        for k, piece in enumerate(pieces):
            if len(own := np.flatnonzero(chosen == k)) == size:
                return piece.rows(columns, size)
            if len(own):
                values[:, own] = piece.rows(some(columns, own), len(own))
        return values

    state = list(x) if np.iterable(x) else [x]
    require(len(state) == shape[0], f"the first axis of x must have the length {shape[0]}")
    check_sized(domain, arguments)
    values = pointwise(by_pieces, *(unsigned("x", entry) for entry in state), *arguments)
    return values.reshape(shape + values.shape[1:])
