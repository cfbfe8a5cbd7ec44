"""What a chain's states and moves owe to the values of the parameters."""

from collections.abc import Collection, Mapping

from orbitq.language.expressions.bands import Band, signs
from orbitq.language.expressions.tree import Node, names, substitute

Signs = tuple[Band[int | None], ...]


class Premises:
    """Answers questions about `values`, and keeps the answers.

    The search for states reads the `sizes` as numbers, and learns of any other parameter only through these questions.
    So other values that have the same sizes and give the same answers have the same states and moves.
    """

    def __init__(self, orbit: str, values: Mapping[str, Node], sizes: Collection[str]) -> None:
        self.orbit, self.values, self.sizes = orbit, values, frozenset(sizes)
        self._signs: dict[Band[Node], Signs] = {}
        self._zeros: dict[Node, bool] = {}

    def signs(self, band: Band[Node]) -> Signs:
        if band not in self._signs:
            self._signs[band] = signs(band._replace(value=substitute(band.value, self.values)), self.orbit)
        return self._signs[band]

    def is_zero(self, node: Node) -> bool:
        if node not in self._zeros:
            self._zeros[node] = substitute(node, self.values) == 0
        return self._zeros[node]

    def hold_at(self, values: Mapping[str, Node]) -> bool:
        changed = {name for name, value in values.items() if value != self.values[name]}
        there = Premises(self.orbit, values, self.sizes)
        return (
            not changed & self.sizes
            and all(there.signs(band) == found for band, found in self._signs.items() if names(band.value) & changed)
            and all(there.is_zero(node) == found for node, found in self._zeros.items() if names(node) & changed)
        )
