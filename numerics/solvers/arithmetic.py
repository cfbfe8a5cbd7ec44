"""The two arithmetics of the exact solver. Arrays hold floats in one and FLINT's floats in the other."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, reduce
from operator import add, mul
from typing import NamedTuple, TypeAlias

import flint
import mpmath
import numpy as np
from flint import arf
from numpy.typing import NDArray

from orbitq.language.chains.chain import Chain, Move
from orbitq.language.chains.graph import Indices
from orbitq.language.chains.size import BYTES_PER_STATE, MAX_BYTES
from orbitq.language.expressions.evaluate import Real, accurate, vectorised
from orbitq.language.expressions.tree import Apply, Node, calls, is_whole, names, operands, substitute
from orbitq.language.kinds import Nested, Scalar
from orbitq.numerics.solvers import kernel
from orbitq.numerics.solvers.levels import Levels
from orbitq.numerics.solvers.reduction import Reduction

Numbers: TypeAlias = NDArray[Scalar]
"""An array in either arithmetic."""


class Outline:
    """What the solver asks of a chain's moves at every solve. None of it reads the values of the parameters."""

    def __init__(self, chain: Chain) -> None:
        self.rates = frozenset(move.rate for move in chain.moves)
        self.far_rates = frozenset(move.rate for move in chain.far_moves)
        self.longest_jump = max((abs(move.jump) for move in chain.moves), default=0)
        steep = {name for name, (_, rate, _) in chain.model.transitions.items() if any(calls(rate, "exp", "^"))}
        self.steep_moves = [move for move in chain.moves if move.transition in steep]
        """Those whose rates hold an exponential or a power."""


class _Multiple(NamedTuple):
    """A number times the orbit, as most rates of retrial and impatience are."""

    factor: float


class Double:
    roundoff = 2.0**-53

    def __init__(self, chain: Chain, max_states: int | None = None, bytes_per_state: int | None = None) -> None:
        """`bytes_per_state` is that of the solve for which this one only finds the cutoff."""
        self.chain, self.orbit, self._max_states, self._bytes = chain, chain.model.orbit, max_states, bytes_per_state
        self._nodes: dict[Node, Scalar] = {}

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.chain)

    @cached_property
    def levels(self) -> Levels | None:
        """The block recursion, where the chain has its structure."""
        if self.outline.longest_jump > 1:
            return None
        levels = Levels(self.chain.moves, range(len(self.chain.phases)), self.along)
        return levels if levels.fits else None

    @cached_property
    def far(self) -> list[tuple[list[int], list[Move], Levels]]:
        """Each closed class of the phases at large levels, with its moves and its blocks."""
        moves, classes = self.chain.far_moves, []
        for phases in self.chain.far_classes(moves):
            inside = set(phases)
            own = [move for move in moves if move.source in inside]
            classes.append((phases, own, Levels(own, phases, self.along)))
        return classes

    def moved_to(self, chain: Chain, changed: set[str]) -> "Double":
        """For a chain with the same states and moves, in which only the parameters in `changed` differ."""
        other = Double(chain, self._max_states, self._bytes)
        other.outline, other.levels = self.outline, self.levels and self.levels.with_rates(other.along)
        other.far = [(phases, moves, blocks.with_rates(other.along)) for phases, moves, blocks in self.far]
        other._nodes = {node: own for node, own in self._nodes.items() if not names(node) & changed}
        return other

    @property
    def bytes_per_state(self) -> int:
        return self._bytes or (self.levels.bytes_per_state if self.levels else BYTES_PER_STATE)

    @property
    def max_states(self) -> int:
        return self._max_states or MAX_BYTES // self.bytes_per_state

    def own(self, value: Nested) -> Nested:
        """A number or an array, in this arithmetic."""
        return value if isinstance(value, np.ndarray) else float(value)

    shown = own

    def zeros(self, size: int) -> Numbers:
        return np.zeros(size)

    def _folded(self, node: Node) -> Scalar:
        if (own := self._nodes.get(node)) is None:
            own = self._nodes[node] = self._simplest(substitute(node, self.chain.parameters.values))
        return own

    def _simplest(self, node: Node) -> Node | _Multiple | float:
        if self.orbit not in names(node):
            return float(vectorised(node, {}))
        if node == self.orbit:
            return _Multiple(1.0)
        first, *rest = operands(node, "*")
        if rest == [self.orbit] and not isinstance(first, str | Apply) and 0 < first < 10**100:  # so no overflow
            return _Multiple(float(first))
        return node

    def constant(self, node: Node) -> Scalar | None:
        """The value of an expression in the parameters; None if it reads the orbit."""
        return own if isinstance(own := self._folded(node), float) else None

    def along(self, node: Node, levels: Indices) -> Numbers | float:
        """As `at_levels`, but one number stands for all if the expression does not read the orbit."""
        own = self._folded(node)
        if isinstance(own, float):
            return own
        if isinstance(own, _Multiple):
            return own.factor * levels
        return np.asarray(vectorised(own, {self.orbit: levels.astype(float)}))

    def at_levels(self, node: Node, levels: Indices) -> Numbers:
        """An expression in the orbit and the parameters, at each of `levels`."""
        values = np.empty(levels.shape)
        values[:] = self.along(node, levels)
        return values

    def law(self, size: int, sources: Indices, targets: Indices, rates: Numbers) -> Numbers:
        return kernel.stationary_law(size, sources, targets, rates)


def _to_arf(value: Real) -> arf:
    value = mpmath.mpf(value)
    negative, mantissa, exponent, _ = value._mpf_
    return arf((int(-mantissa if negative else mantissa), int(exponent))) if mantissa else arf(float(value))


def _to_mpf(value: arf | Real) -> Real:
    if not isinstance(value, arf):
        return mpmath.mpf(value)
    mantissa, exponent = value.man_exp()
    return mpmath.mpf((int(mantissa), int(exponent)) if mantissa else float(value))


def _each(convert: Callable[[Scalar], Scalar], value: Nested) -> Nested:
    if not isinstance(value, np.ndarray):
        return convert(value)
    return np.fromiter(map(convert, value.flat), object, value.size).reshape(value.shape)


@contextmanager
def working_digits(digits: int) -> Iterator[None]:
    """FLINT gets a few more bits than mpmath, as it rounds towards zero."""
    with mpmath.workdps(digits), flint.ctx.workprec(mpmath.mp.prec + 10):
        yield


class Precise:
    """Works within `working_digits`."""

    bytes_per_state = 10 * BYTES_PER_STATE
    max_states = MAX_BYTES // bytes_per_state

    def __init__(self, chain: Chain) -> None:
        self.orbit = chain.model.orbit
        self.values: Mapping[str, Node] = chain.parameters.values

    @property
    def roundoff(self) -> Scalar:
        return _to_arf(+mpmath.eps)

    def own(self, value: Nested) -> Nested:
        return _each(_to_arf, value)

    @staticmethod
    def shown(value: Nested) -> Nested:
        """A number or an array as users get it."""
        return _each(_to_mpf, value)

    def zeros(self, size: int) -> Numbers:
        return np.full(size, arf(0), object)

    def constant(self, node: Node) -> Scalar | None:
        return None if self.orbit in names(node) else _to_arf(accurate(substitute(node, self.values)))

    def at_levels(self, node: Node, levels: Indices) -> Numbers:
        values = np.empty(len(levels), object)
        values[:] = self._along(substitute(node, self.values), levels.astype(object))
        return values

    def _along(self, node: Node, levels: Numbers) -> Numbers | arf:
        """Products, small whole powers and sums that cannot cancel are taken on whole arrays, and the rest by level."""
        if self.orbit not in names(node):
            return _to_arf(accurate(node))
        if not isinstance(node, Apply):
            return levels * arf(1)
        if node.op == "*":
            return reduce(mul, [self._along(arg, levels) for arg in node.args])
        if node.op == "+":
            terms = [self._along(arg, levels) for arg in node.args]
            if is_whole(node) or all(np.all(term >= 0) for term in terms):
                return reduce(add, terms)
        if node.op == "^" and isinstance(power := node.args[1], int) and abs(power) <= 8:
            product = reduce(mul, [self._along(node.args[0], levels)] * abs(power))
            return product if power > 0 else 1 / product
        return np.array([_to_arf(accurate(node, {self.orbit: i})) for i in levels], object)

    def law(self, size: int, sources: Indices, targets: Indices, rates: Numbers) -> Numbers:
        edges = zip(sources.tolist(), targets.tolist(), rates.tolist(), strict=True)
        return np.array(Reduction(size, edges, arf(1)).law(), object)


Arithmetic: TypeAlias = Double | Precise
