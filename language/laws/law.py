"""`Law`: what every law of a duration S provides. A subclass gives its name and fields in its header."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import mpmath

from orbitq.language.expressions.evaluate import Real, rational
from orbitq.language.expressions.tree import Apply, Node, apply, substitute, subtract
from orbitq.language.kinds import Array, Nested, Random, Scalar, TomlTable

LAWS: dict[str, type["Law"]] = {}

Field = tuple[int, bool]
"""A field's depth (0 for a number, 1 for a list, 2 for a square matrix), and whether it must be positive."""
NUMBER, LIST, MATRIX = (0, False), (1, False), (2, False)
POSITIVE, POSITIVES = (0, True), (1, True)


class Requirement(NamedTuple):
    """A condition on the parameters, and what to say where it fails."""

    condition: Node
    place: str
    cause: str

    def holds(self, values: Mapping[str, Node]) -> bool:
        """An equality may miss by the rounding of doubles, as where a probability is a root."""
        if isinstance(self.condition, Apply) and self.condition.op == "==":
            gap = rational(substitute(subtract(*self.condition.args), values))
            return gap is not None and -1e-14 < gap < 1e-14
        return bool(rational(substitute(self.condition, values)))


class Passage(NamedTuple):
    """A phase-type law as text: where it starts, the rates between its phases, and the rates at which it ends."""

    start: list[str]
    between: list[list[str]]
    end: list[str]


class Algebra(NamedTuple):
    """What formulas need besides operators. `resolvent(row, matrix, k, column)` is `row matrix^-k column`."""

    exp: Callable[[Scalar], Scalar]
    tidy: Callable[[Scalar], Scalar]
    resolvent: Callable[[Nested, Nested, int, Nested], Scalar]


@dataclass(frozen=True)
class Law:
    """The fields hold expression trees, and `over` moves them to the arithmetic that a method works in.

    That is the caller's for `moment` and `transform`, doubles for methods that give arrays, and else mpmath.
    """

    fields: dict[str, Nested]
    place: str

    name: ClassVar[str]
    depths: ClassVar[dict[str, int]]
    positive: ClassVar[list[str]]
    long_tail: ClassVar[bool] = False  # whether it outlasts every exponential; then `transform` is for mpmath only
    quick_tails: ClassVar[bool] = False  # whether `event_tails` is quicker than a quadrature in doubles

    def __init_subclass__(cls, name: str, **fields: Field) -> None:
        cls.name, LAWS[name] = name, cls
        cls.depths = {key: depth for key, (depth, _) in fields.items()}
        cls.positive = [key for key, (_, positive) in fields.items() if positive]

    def __getitem__(self, field: str) -> Nested:
        return self.fields[field]

    def nodes(self) -> Iterator[Node]:
        for field, depth in self.depths.items():
            yield from flattened(self[field], depth)

    def over(self, convert: Callable[[Scalar], Scalar]) -> Self:
        return replace(self, fields={field: mapped(convert, self[field], d) for field, d in self.depths.items()})

    def at(self, values: Mapping[str, Node]) -> "Law":
        return self.over(lambda node: substitute(node, values))

    def requirements(self) -> Iterator[Requirement]:
        for field in self.positive:
            for node in flattened(self[field], self.depths[field]):
                yield self.need(">", node, 0, f"{field} must be positive")

    def need(self, op: str, left: Node, right: Node, cause: str) -> Requirement:
        return Requirement(apply(op, left, right), self.place, f"in the {self.name} law {cause}")

    @property
    def moments_below(self) -> Node | None:
        """Moments exist only for orders below this. None if all exist."""

    def stages(self, texts: TomlTable) -> Passage | None:
        """The phase-type form, if there is one, in the fields as they are written."""

    def moment(self, k: int, algebra: Algebra) -> Scalar:
        """The formula of `E S^k`, for k from 1 and below `moments_below`."""
        raise NotImplementedError

    def transform(self, s: Scalar, algebra: Algebra) -> Scalar | None:
        """`E exp(-s S)`; None if the fields do not fix it."""

    def density_at_zero(self, k: int, algebra: Algebra) -> Scalar | None:
        """The k-th derivative of the density at time 0. None if it is infinite, or if no one formula gives it."""

    def damped_moment(self, k: int, s: Real) -> Real:
        """`E S^k exp(-s S)`, for an s other than 0 whose real part is not negative."""
        raise NotImplementedError

    def integrated_moment(self, k: int) -> Real:
        """`E S^k` from the density. It is the check on `moment`, and must not use it."""
        raise NotImplementedError

    def decay(self) -> Real:
        """Unless the tail is long, `E exp(t S)` is finite for t below this."""
        return mpmath.inf

    def check_ends(self) -> None:
        """Refuse a duration that can last for ever."""

    def event_tails(self, rate: Real) -> Iterator[Real]:
        """`P(A > k)` from k = 0, where A counts Poisson events within S. A law with a long tail has none."""
        raise NotImplementedError

    def event_law(self, rate: Scalar, count: int) -> Array:
        """`P(A = k)` for k below `count`. The rate and the fields are all doubles, or all in mpmath."""
        raise NotImplementedError

    def events_at_least(self, rate: Scalar, k: int) -> Scalar:
        """`P(A >= k)`, for a law with a long tail, in the arithmetic of `event_law`."""
        raise NotImplementedError

    def size_biased(self) -> "Law":
        """For a long tail with a finite mean: the law whose density is `t / E S` times this one's."""
        raise NotImplementedError

    def density(self, times: Array) -> Array | None:
        """None if the time is certain."""

    def sample(self, random: Random, size: int) -> Array:
        raise NotImplementedError

    def survival(self, times: Array) -> Array:
        raise NotImplementedError

    def kinks(self) -> list[float]:
        """The times at which `survival` is not smooth."""
        return []

    def spread(self) -> float | None:
        """About the deviation of log S, for a law whose density can be a narrow peak."""


def plain_number(field: Scalar) -> float | None:
    """None for a formula in parameters."""
    try:
        return float(field)
    except TypeError:
        return None


def flattened(value: Nested, depth: int) -> list[Nested]:
    return [value] if depth == 0 else [item for part in value for item in flattened(part, depth - 1)]


def mapped(function: Callable[[Scalar], Scalar], value: Nested, depth: int) -> Nested:
    return function(value) if depth == 0 else [mapped(function, part, depth - 1) for part in value]


def around(centre: Real, width: Real) -> list[Real]:
    """Where to cut an integral over a peak."""
    return [-mpmath.inf, *(centre + step * width for step in (-10, -3, 0, 3, 10)), mpmath.inf]
