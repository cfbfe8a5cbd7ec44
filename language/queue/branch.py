"""`Branch`, the piece that a queue's transitions are added up from, and the choices that any queue has."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from math import factorial, prod


@dataclass(frozen=True)
class Branch:
    """Part of a transition: guards, factors of the rate, steps of variables, and customers lost."""

    when: tuple[str, ...] = ()
    rate: tuple[str, ...] = ()
    steps: dict[str, int] = field(default_factory=dict)
    lost: int = 0

    def __add__(self, other: "Branch") -> "Branch":
        steps = {name: self.steps.get(name, 0) + other.steps.get(name, 0) for name in self.steps | other.steps}
        return Branch(self.when + other.when, self.rate + other.rate, steps, self.lost + other.lost)


def room(used: str, size: str, count: int) -> Iterator[tuple[int, Branch]]:
    """How many of `count` customers fit where `used` of `size` places are taken."""
    if not count:
        yield 0, Branch()
        return
    yield count, Branch((f"{used} < {size}" if count == 1 else f"{used} <= {size} - {count}",))
    for fits in range(count):
        yield fits, Branch((f"{used} == {size}" + (f" - {fits}" if fits else ""),))


def spread(count: int, shares: Sequence[str], counters: Sequence[str]) -> Iterator[Branch]:
    """The phases in which `count` durations begin. A phase whose counter is "" is not counted."""
    for phases in combinations_with_replacement([k for k, share in enumerate(shares) if share != "0"], count):
        counts = Counter(phases)
        ways = factorial(count) // prod(map(factorial, counts.values()))
        steps = {counters[k]: number for k, number in counts.items() if counters[k]}
        yield Branch(rate=(str(ways), *(shares[k] for k in phases)), steps=steps)
