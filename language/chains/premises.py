"""What a chain's states and moves owe to the values of the parameters."""

from collections.abc import Collection, Mapping

from orbitq.language.expressions.bands import Band, signs
from orbitq.language.expressions.tree import Apply, Node, names, substitute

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
        self._by_names: dict[frozenset[str], tuple[list[Band[Node]], list[Node]]] = {}
        """The questions of both kinds, by the names that they read."""

    def signs(self, band: Band[Node]) -> Signs:
        if band not in self._signs:
            self._signs[band] = self._signs_at(band, self.values)
            self._reading(band.value)[0].append(band)
        return self._signs[band]

    def _signs_at(self, band: Band[Node], values: Mapping[str, Node]) -> Signs:
        value = substitute(band.value, values)
        if isinstance(value, str | Apply):
            return signs(Band(band.first, band.last, value), self.orbit)
        return (Band(band.first, band.last, (value.numerator > 0) - (value.numerator < 0)),)

    def is_zero(self, node: Node) -> bool:
        if node not in self._zeros:
            self._zeros[node] = substitute(node, self.values) == 0
            self._reading(node)[1].append(node)
        return self._zeros[node]

    def _reading(self, node: Node) -> tuple[list[Band[Node]], list[Node]]:
        return self._by_names.setdefault(frozenset(names(node)), ([], []))

    def hold_at(self, values: Mapping[str, Node]) -> bool:
        changed = {name for name, value in values.items() if value != self.values[name]}
        asked = [questions for read, questions in self._by_names.items() if read & changed]
        return (
            not changed & self.sizes
            and all(self._signs_at(band, values) == self._signs[band] for bands, _ in asked for band in bands)
            and all((substitute(node, values) == 0) == self._zeros[node] for _, nodes in asked for node in nodes)
        )
