"""`Chain`: a model at given parameter values, as phases and moves. Every method starts from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from orbitq.language.chains.graph import Indices, closed_classes, reachable
from orbitq.language.chains.moves import Phase
from orbitq.language.expressions.bands import Band
from orbitq.language.expressions.tree import Node
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters


class Move(NamedTuple):
    """From phase `source` to `target`, changing the orbit by `jump`, at levels `first` to `last`."""

    transition: str
    source: int
    target: int
    jump: int
    first: int
    last: int | None
    rate: Node

    def levels(self, top: int) -> Indices:
        return np.arange(self.first, (top if self.last is None else min(self.last, top)) + 1)


@dataclass(frozen=True)
class Chain:
    """A Markov chain on pairs (level of the orbit, phase).

    `top` is the highest level that is reached, or None where there is none. From level `horizon`
    on, the same moves apply at every level. `sizing` are the parameters that decided the phases and
    bands, and `switched_off` those whose present values make a rate zero. `dormant` are the rates that are zero,
    and so have no move.
    """

    model: Model
    parameters: Parameters
    variables: tuple[str, ...]
    phases: tuple[Phase, ...]
    moves: tuple[Move, ...]
    start: tuple[int, int]
    top: int | None = None
    horizon: int = 0
    far_phases: tuple[int, ...] = ()
    sizing: frozenset[str] = frozenset()
    switched_off: frozenset[str] = frozenset()
    dormant: tuple[Band[Node], ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def far_moves(self) -> list[Move]:
        """The moves that change the state when the orbit is large."""
        far = set(self.far_phases)
        return [m for m in self.moves if m.last is None and m.source in far and (m.jump or m.source != m.target)]

    def far_classes(self, moves: Iterable[Move]) -> list[list[int]]:
        """The closed classes of the phases at large levels, under `moves`."""
        edges = tuple((move.source, move.target) for move in moves)
        return [members.tolist() for members in _classes(len(self.phases), edges, tuple(self.far_phases))]

    def describe(self, phase: int, level: int | None = None) -> str:
        """A phase or a state in the user's names, as in `i = 3, n = 1`."""
        state = dict(zip(self.variables, self.phases[phase], strict=True))
        if level is not None:
            state[self.model.orbit] = level
        return ", ".join(f"{name} = {state[name]}" for name in self.model.ranges if name in state)


class Truncation(NamedTuple):
    """The edges among the states reached up to a level. State `level * phases + phase` is a node.

    `every` indexes them among the (move, level) pairs, move by move, and `states` lists the nodes.
    """

    sources: Indices
    targets: Indices
    every: Indices
    states: Indices
    overflows: bool


def truncate(chain: Chain, top: int) -> Truncation:
    """Cut the chain at level `top`.

    A move past `top` goes to the highest reached state of its target phase. Holding it at `top`
    instead could enter states that the real chain never visits, such as the odd levels of an
    orbit that moves in pairs, and these could then keep a large share of the mass.
    """
    width = len(chain.phases)
    size = (top + 1) * width
    rows = [(m.first, top if m.last is None else m.last, m.source, m.target, m.jump) for m in chain.moves]
    first, last, source, target, jump = np.array(rows, np.intp).reshape(-1, 5).T
    counts = np.maximum(np.minimum(last, top) + 1 - first, 0)
    levels = np.arange(counts.sum()) + np.repeat(first + counts - counts.cumsum(), counts)
    sources = levels * width + np.repeat(source, counts)
    targets = sources + np.repeat(jump * width + target - source, counts)
    inside = targets < size
    states = reachable(size, sources[inside], targets[inside], chain.start[0] * width + chain.start[1])
    reached = np.zeros(size, bool)
    reached[states] = True
    every = np.flatnonzero(reached[sources])
    sources, targets = sources[every], targets[every]
    past = targets >= size
    highest = np.full(width, -1)
    np.maximum.at(highest, states % width, states)
    landing = highest[targets[past] % width]
    targets[past] = np.where(landing < 0, sources[past], landing)
    return Truncation(sources, targets, every, states, bool(past.any()))


@lru_cache(maxsize=8)
def _classes(size: int, edges: tuple[tuple[int, int], ...], among: tuple[int, ...]) -> list[Indices]:
    """The references ask for the same ones at thousands of values."""
    pairs = np.array(edges, np.intp).reshape(-1, 2)
    return closed_classes(size, pairs[:, 0], pairs[:, 1], list(among))
