"""Remove the phases of a Markov process one by one, with no subtraction. The rates may be any kind of number."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from orbitq.codegen.runtime.numbers import Floats, Number


class Moves:
    """A row is: from, to, the orbit's jump, the jump in a count that fast moves keep, a rate and a multiple of it."""

    def __init__(self, rows: Sequence[tuple[int, int, int, int, int, int]]) -> None:
        self.rows, self.size = rows, 1 + max(row[0] for row in rows)
        self.has_two_counts = any(row[2] != row[3] for row in rows)
        self.sources: list[list[int]] = [[] for _ in range(self.size)]
        for source, target, *_ in rows:
            self.sources[target].append(source)
        self.multiples = {row[4:] for row in rows}
        self.table = np.array(rows, np.intp)

    def each_rate(self, rates: Sequence[Number]) -> list[Number]:
        """The rate of each move."""
        scaled = {(k, times): rates[k] if times == 1 else times * rates[k] for k, times in self.multiples}
        return [scaled[row[4:]] for row in self.rows]

    def toward(self, root: int) -> list[int]:
        """The other phases, those with the longest way to `root` first."""
        order, seen = [root], {root}
        for phase in order:
            for source in self.sources[phase]:
                if source not in seen:
                    order.append(source)
                    seen.add(source)
        return order[:0:-1]


class Removal(NamedTuple):
    """A phase as it goes: its total rate, the rates into it, and the shares of its exits."""

    phase: int
    total: Number
    entries: dict[int, Number]
    exits: dict[int, Number]


def total_of(terms: Any) -> Number:
    """Unlike `sum`, it spends no operation on a leading 0."""
    terms = iter(terms)
    return sum(terms, next(terms, 0))


def removals(moves: Moves, rates: Sequence[Number], root: int, floor: float = 0) -> list[Removal]:
    """Remove all phases but `root`. `rates` are by move. A `floor` stands in for a way out that is closed."""
    out: list[dict[int, Number]] = [{} for _ in range(moves.size)]
    into: list[dict[int, None]] = [{} for _ in range(moves.size)]
    for row, rate in zip(moves.rows, rates, strict=True):
        source, target = row[:2]
        if source != target:
            out[source][target] = out[source][target] + rate if target in out[source] else rate
            into[target][source] = None
    removed = []
    for phase in moves.toward(root):
        total = total_of(out[phase].values()) + floor if floor else total_of(out[phase].values())
        entries = {source: out[source].pop(phase) for source in into[phase]}
        exits = {target: rate / total for target, rate in out[phase].items()}
        for target, share in exits.items():
            del into[target][phase]
            for source, rate in entries.items():
                if target in out[source]:
                    out[source][target] = out[source][target] + rate * share
                elif source != target:
                    out[source][target] = rate * share
                    into[target][source] = None
        removed.append(Removal(phase, total, entries, exits))
    return removed


def stationary(removed: list[Removal], one: Number) -> list[Number]:
    weights = [one] * (len(removed) + 1)
    for phase, total, entries, _ in reversed(removed):
        weights[phase] = total_of([weights[source] * rate for source, rate in entries.items()]) / total
    whole = total_of(weights)
    return [weight / whole for weight in weights]


def accumulated(removed: list[Removal], gains: Sequence[Number]) -> list[Number]:
    """What is gained from each phase until the root is reached, where `gains` is the rate in each phase."""
    own = list(gains)
    for phase, total, entries, _ in removed:
        own[phase] = share = own[phase] / total
        for source, rate in entries.items():
            own[source] = own[source] + rate * share
    found: dict[int, Number] = {}
    for phase, _, _, exits in reversed(removed):
        found[phase] = sum([share * found[target] for target, share in exits.items() if target in found], own[phase])
    return [found.get(phase, 0) for phase in range(len(own))]


def log_weights(moves: Moves, rates: Sequence[Number]) -> Floats:
    """The logarithm of each phase's weight, which cannot overflow. `rates` are floats, or arrays of them."""
    is_scalar = type(rates[0]) is float
    logarithm: Callable[[Number], Number] = (lambda rate: math.log(rate + 1e-320)) if is_scalar else np.log
    logs = [rates[0] * 0] * moves.size
    for phase, total, entries, _ in reversed(removals(moves, moves.each_rate(rates), 0, floor=1e-300)):
        flows = [logs[source] + logarithm(rate) for source, rate in entries.items()] or [logs[0] - math.inf]
        logs[phase] = (max(flows) if is_scalar else np.maximum.reduce(flows)) - logarithm(total)
    return np.array(logs)


class Frozen(NamedTuple):
    """The orbit's motion while x stands still. `traffic` is its inflow plus its outflow, and `slope` is a'(x).

    `slack` bounds the square of the error that doubles leave in the root of the diffusion, and `blur` the slope's.
    """

    law: list[Number]
    traffic: Number
    drift: Number
    diffusion: Number = 0
    slack: Number = 0
    slope: Number = 0
    blur: Number = 0


def frozen(moves: Moves, rates: Sequence[Number], root: int, spread: bool, slopes: Sequence[Number] = ()) -> Frozen:
    """With R the phase law, and h solving Q h = a - (the mean jump rate of each phase), a move has the step

        jump + h(to) - h(from),

    and  a = sum R(from) rate jump,  b = sum R(from) rate step^2,  a' = sum R(from) rate' step.

    Either count of the jumps gives the same results. The one with less traffic cancels less.
    """
    each, zero = moves.each_rate(rates), rates[0] * 0
    removed = removals(moves, each, root)
    law = stationary(removed, zero + 1)

    def by_phase(factors: Sequence[Number], terms: Sequence[Number] = each) -> dict[int, Number]:
        sums: dict[int, Number] = {}
        for row, factor, term in zip(moves.rows, factors, terms, strict=True):
            if type(factor) is not int or factor:
                own = term if type(factor) is int and factor == 1 else factor * term
                sums[row[0]] = sums[row[0]] + own if row[0] in sums else own
        return sums

    def mean(sums: dict[int, Number]) -> Number:
        return sum([law[phase] * value for phase, value in sums.items()], zero)

    jumps: list[Number] = [row[2] for row in moves.rows]
    if moves.has_two_counts:
        plain, kept = (mean(by_phase([abs(row[k]) for row in moves.rows])) for k in (2, 3))
        jumps = [row[2] if row[2] == row[3] else row[2] + (row[3] - row[2]) * (kept < plain) for row in moves.rows]
    gains, sizes = by_phase(jumps), by_phase([abs(jump) for jump in jumps])
    traffic, drift = mean(sizes), mean(gains)
    if not spread:
        return Frozen(law, traffic, drift)
    phases = range(moves.size)
    h = accumulated(removed, [gains.get(phase, 0) - drift for phase in phases])
    bound = accumulated(removed, [sizes.get(phase, 0) + traffic for phase in phases])  # h with no term cancelling
    steps = []
    for (source, target, *_), jump in zip(moves.rows, jumps, strict=True):
        change = 0 if source == target else h[target] - h[source]
        steps.append(change if type(jump) is int and not jump else change + jump)
    diffusion = mean(by_phase([step * step for step in steps]))
    leaving = by_phase([int(row[0] != row[1]) for row in moves.rows])
    slack = mean({phase: rate * bound[phase] * bound[phase] for phase, rate in leaving.items()}) / (6 * 10**30)
    if not len(slopes):
        return Frozen(law, traffic, drift, diffusion, slack)
    changes = moves.each_rate(slopes)
    spans = [abs(jump) + (row[0] != row[1]) * (bound[row[0]] + bound[row[1]]) for row, jump in zip(moves.rows, jumps)]  # noqa: B905
    blur = mean(by_phase(spans, [abs(change) for change in changes])) / (5 * 10**15)
    return Frozen(law, traffic, drift, diffusion, slack, mean(by_phase(steps, changes)), blur)
