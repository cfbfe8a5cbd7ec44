"""`Branch`, the piece that a queue's transitions are added up from, and the choices that any queue has."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from math import factorial, prod


@dataclass(frozen=True)
class Branch:
    """Part of a transition: guards, factors of the rate, steps of variables, and customers lost.

    `clock` is the clock that it waits for. `cut` has the clock and the counter of each time that it cuts short.
    `shifts` are steps that depend on the state, each a variable, a sign and an amount.
    """

    when: tuple[str, ...] = ()
    rate: tuple[str, ...] = ()
    steps: dict[str, int] = field(default_factory=dict)
    lost: int = 0
    clock: str = ""
    cut: tuple[tuple[str, str], ...] = ()
    shifts: tuple[tuple[str, int, str], ...] = ()

    def __add__(self, other: "Branch") -> "Branch":
        steps = {name: self.steps.get(name, 0) + other.steps.get(name, 0) for name in self.steps | other.steps}
        when, rate, lost = self.when + other.when, self.rate + other.rate, self.lost + other.lost
        clock, cut, shifts = self.clock or other.clock, self.cut + other.cut, self.shifts + other.shifts
        return Branch(when, rate, steps, lost, clock, cut, shifts)

    def change(self, counters: Iterable[str]) -> int:
        return sum(self.steps.get(name, 0) for name in counters)

    def after(self, counters: Sequence[str]) -> str:
        """The sum of the counters once the steps are made."""
        change = self.change(counters)
        return total(counters) + (f" {'+' if change > 0 else '-'} {abs(change)}" if change else "")


def total(counters: Iterable[str]) -> str:
    return " + ".join(filter(None, counters))


def only_if(*guards: str) -> Branch:
    return Branch(guards)


def chance(probability: str | None) -> list[tuple[bool, Branch]]:
    """Whether something of this probability happens. With None it never does."""
    if probability in (None, "1"):
        return [(probability == "1", Branch())]
    return [(False, Branch(rate=(f"(1 - {probability})",))), (True, Branch(rate=(str(probability),)))]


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
