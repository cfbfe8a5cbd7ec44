"""The two arithmetics of the exact solver. Arrays hold floats in one and mpmath numbers in the other."""

from collections.abc import Mapping
from itertools import starmap
from operator import mul
from types import SimpleNamespace
from typing import Any, Protocol

import mpmath
import numpy as np
from numpy.typing import NDArray

from orbitq.derive.model.chain import Chain
from orbitq.derive.model.evaluate import precise, vectorised
from orbitq.derive.model.expression import Node, names, substitute
from orbitq.derive.model.graph import Indices
from orbitq.derive.model.size import BYTES_PER_STATE, MAX_BYTES
from orbitq.numerics import kernel
from orbitq.numerics.levels import Levels
from orbitq.numerics.reduction import Reduction


class Arithmetic(Protocol):
    max_states: int
    bytes_per_state: int

    @property
    def roundoff(self) -> Any: ...

    def number(self, value: Any) -> Any: ...

    def zeros(self, size: int) -> NDArray[Any]: ...

    def at_levels(self, node: Node, levels: Indices) -> NDArray[Any]:
        """An expression in the orbit and the parameters, at each of `levels`."""

    def law(self, size: int, sources: Indices, targets: Indices, rates: NDArray[Any]) -> NDArray[Any]: ...


class Double:
    roundoff = 2.0**-53

    def __init__(self, chain: Chain) -> None:
        self.orbit = chain.model.orbit
        self.values: Mapping[str, Node] = chain.parameters.values
        self.levels: Levels | None = None
        """The block recursion, where the chain has its structure."""
        if all(abs(move.jump) <= 1 for move in chain.moves):
            levels = Levels(chain.moves, range(len(chain.phases)), self.at_levels)
            self.levels = levels if levels.fits else None
        self.bytes_per_state = 24 + 160 // len(chain.phases) if self.levels else BYTES_PER_STATE
        self.max_states = MAX_BYTES // self.bytes_per_state
        self._nodes: dict[Node, Any] = {}

    def number(self, value: Any) -> float:
        return float(value)

    def zeros(self, size: int) -> NDArray[Any]:
        return np.zeros(size)

    def at_levels(self, node: Node, levels: Indices) -> NDArray[Any]:
        if node not in self._nodes:
            own = substitute(node, self.values)
            self._nodes[node] = own if self.orbit in names(own) else float(vectorised(own, {}))
        own = self._nodes[node]
        values = own if isinstance(own, float) else vectorised(own, {self.orbit: levels.astype(float)})
        return np.full(levels.shape, values, float)

    def law(self, size: int, sources: Indices, targets: Indices, rates: NDArray[Any]) -> NDArray[Any]:
        return kernel.stationary_law(size, sources, targets, rates)


class Precise:
    """Works at mpmath's precision of the moment."""

    bytes_per_state = 10 * BYTES_PER_STATE
    max_states = MAX_BYTES // bytes_per_state

    def __init__(self, chain: Chain) -> None:
        self.orbit = chain.model.orbit
        self.values: Mapping[str, Node] = chain.parameters.values
        self._known: dict[Node, dict[int, Any]] = {}

    @property
    def roundoff(self) -> Any:
        return +mpmath.eps

    def number(self, value: Any) -> Any:
        return mpmath.mpf(value)

    def zeros(self, size: int) -> NDArray[Any]:
        return np.full(size, mpmath.mpf(0), object)

    def at_levels(self, node: Node, levels: Indices) -> NDArray[Any]:
        node = substitute(node, self.values)
        if self.orbit not in names(node):
            return np.full(len(levels), precise(node), object)
        known = self._known.setdefault(node, {})
        wanted = levels.tolist()
        known |= {i: precise(node, {self.orbit: mpmath.mpf(i)}) for i in wanted if i not in known}
        return np.array([known[i] for i in wanted], object)

    def law(self, size: int, sources: Indices, targets: Indices, rates: NDArray[Any]) -> NDArray[Any]:
        """The elimination runs on FLINT's floats of the same precision, which are several times quicker."""
        import flint

        numbers = SimpleNamespace(mpf=flint.arf, fsum=sum, fdot=lambda pairs: sum(starmap(mul, pairs)))
        with flint.ctx.workprec(mpmath.mp.prec + 10):
            own = {rate: flint.arf(mpmath.mpf(rate).man_exp) for rate in set(rates)}
            law = Reduction(
                size, zip(sources.tolist(), targets.tolist(), map(own.get, rates), strict=True), numbers
            ).law()
        return np.array([mpmath.mpf(tuple(map(int, value.man_exp()))) for value in law], object)
