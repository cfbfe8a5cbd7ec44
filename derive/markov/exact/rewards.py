"""The function of the state that an `E(...)` or a `rate(...)` averages."""

from collections.abc import Iterator

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.markov.exact.balance import banded_moves
from orbitq.derive.measures import bands
from orbitq.language.expressions.bands import Band
from orbitq.language.expressions.tree import Apply


def rewards(symbolic: SymbolicChain, average: Apply) -> Iterator[tuple[int, Band[Formula]]]:
    """Its terms, each on one phase and one band of levels."""
    chain, (inner,) = symbolic.chain, average.args
    if average.op == "rate":
        own = ((move, rate) for move, rate in banded_moves(symbolic) if move.transition == inner)
        yield from ((move.source, Band(move.first, move.last, rate)) for move, rate in own)
        return
    for index, phase in enumerate(chain.phases):
        state = dict(zip(chain.variables, phase, strict=True))
        yield from ((index, band) for band in bands(symbolic.model, symbolic.roles, inner, state))
