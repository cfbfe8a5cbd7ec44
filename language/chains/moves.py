"""The moves out of one phase: each transition, cut into bands of levels."""

from collections.abc import Callable, Hashable, Iterator
from functools import cache, partial
from operator import itemgetter
from typing import NamedTuple

from orbitq.language.chains.premises import Premises, Signs
from orbitq.language.errors import LimitError, ModelError
from orbitq.language.expressions import tree
from orbitq.language.expressions.bands import Band, merged, signs, split
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.tree import Node, apply, calls, names, operands, substitute, subtract
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters, size_limits, sizing_parameters, too_large

MAX_JUMP = 1_000
_MAX_SINGLE_LEVELS = 20_000
_UNDEFINED_REMEDY = "Add a guard that avoids the division by zero, or the negative root or logarithm."

Phase = tuple[int, ...]
_Reader = Callable[[Phase], Node]
"""An expression of the model, in a given phase."""


class _Rule(NamedTuple):
    """A transition. `then` ends with the orbit, and `counts` are the rate's factors that read the phase."""

    when: _Reader
    rate: _Reader
    then: list[_Reader]
    counts: list[_Reader]


class Step(NamedTuple):
    """A move to phase `target` that changes the orbit by `jump`. `rate` names the orbit and parameters."""

    target: Phase
    jump: int
    rate: Node


class Fault(NamedTuple):
    """What is wrong with a transition on some band. It is an error if the queue gets there."""

    field: str
    cause: str
    remedy: str
    limit: bool = False


def integer_ranges(model: Model, parameters: Parameters) -> dict[str, tuple[int, int | None]]:
    ranges: dict[str, tuple[int, int | None]] = {}
    for name, bounds in model.ranges.items():
        place = model.place(f"state.{name}")
        with size_limits(place):
            ends = [substitute(end, parameters.values) for end in bounds if end is not None]
        whole = [end for end in ends if isinstance(end, int)]
        used = sorted(names(*(end for end in bounds if end is not None)))
        check = "Check " + (", ".join(f"{n} = {float(parameters.number(n)):g}" for n in used) or "it") + "."
        if len(whole) < len(ends):
            raise ModelError(place, "an end of the range is not an integer", check)
        if any(abs(end) > 10**12 for end in whole):
            raise LimitError(place, "the range has too many states", check)
        if whole[-1] < whole[0]:
            raise ModelError(place, f"the range {whole[0]}..{whole[-1]} is empty", check)
        if name == model.orbit and whole[0] < 0:
            raise ModelError(place, "the orbit's range starts below 0", "Start it at 0.")
        ranges[name] = (whole[0], whole[1] if len(whole) == 2 else None)
    return ranges


def show_range(low: int, high: int | None) -> str:
    return f"{low}..{'' if high is None else high}"


def _jump(level: Node, orbit: str) -> Node:
    """`level - orbit`, which is a number for the usual updates."""
    *step, last = operands(level, "+")
    return apply("+", *step) if last == orbit else subtract(level, orbit)


class Expander:
    """Expands transitions phase by phase, and learns which parameters shape the chain."""

    def __init__(self, model: Model, parameters: Parameters) -> None:
        self.model, self.orbit, self.values = model, model.orbit, parameters.values
        self.ranges = integer_ranges(model, parameters)
        self.variables = tuple(name for name in self.ranges if name != self.orbit)
        self.sizing = sizing_parameters(model)
        self.switched_off: set[str] = set()
        """The parameters of factors that are zero at these values, such as `q` at q = 0."""
        self.dormant: dict[Band[Node], None] = {}
        """The rates that are zero at these values, each on its band."""
        self.enabled: set[str] = set()
        """The transitions whose guard holds somewhere."""
        self.premises = Premises(self.orbit, self.values, self.sizing)
        self._counts = {name: self.values[name] for name in self.sizing}
        # Phases share most of their guards, rates and updates, so each is worked out once.
        self._reader, self._guards, self._rates = cache(self._reader_of), cache(self._guards_of), cache(self._rates_of)
        self._steady, self._jump = cache(self._steady_of), cache(partial(_jump, orbit=self.orbit))
        self._rules = {
            name: _Rule(
                self._reader(when),
                self._reader(rate),
                [self._reader(then.get(variable, variable)) for variable in (*self.variables, self.orbit)],
                [self._reader(factor) for factor in operands(rate, "*") if self._counts_something(factor)],
            )
            for name, (when, rate, then) in model.transitions.items()
        }

    def expand(self, phase: Phase) -> Iterator[tuple[str, Band[Step | Fault]]]:
        for name in self._rules:
            try:
                bands = merged(list(self._guarded(name, phase)))
            except tree.TooLargeError as error:
                raise too_large(self.model.place(f"transitions.{name}"), error) from None
            for band in bands:
                yield name, band

    def _reader_of(self, node: Node) -> _Reader:
        used, known = names(node), dict[Hashable, Node]()
        positions = [k for k, name in enumerate(self.variables) if name in used]
        pick: Callable[[Phase], Hashable] = itemgetter(*positions) if positions else len

        def read(phase: Phase) -> Node:
            if (key := pick(phase)) not in known:
                known[key] = substitute(node, {**self._counts, **dict(zip(self.variables, phase, strict=True))})
            return known[key]

        return read

    def _counts_something(self, factor: Node) -> bool:
        return bool(names(factor) & set(self.variables)) and not any(calls(factor, *tree.COMPARISONS))

    def _split(self, first: int, last: int | None, node: Node) -> Iterator[Band[Node]]:
        return split(Band(first, last, node), self.orbit, self._counts, self.premises.sizes)

    def _guarded(self, name: str, phase: Phase) -> Iterator[Band[Step | Fault]]:
        rule = self._rules[name]
        for first, last, holds in self._guards(rule.when(phase)):
            if holds == tree.UNDEFINED:
                yield Band(first, last, Fault("when", "the guard is undefined", _UNDEFINED_REMEDY))
                continue
            self.enabled.add(name)
            for band, sign in self._rates(first, last, rule.rate(phase)):
                if sign == 1:
                    yield from self._steps(band, [update(phase) for update in rule.then])
                elif sign == 0:
                    self._note_zero([count(phase) for count in rule.counts], band)
                else:
                    yield Band(band.first, band.last, self._bad_rate(band.value, sign))

    def _guards_of(self, guard: Node) -> list[Band[Node]]:
        return [band for band in self._split(*self.ranges[self.orbit], guard) if band.value != 0]

    def _rates_of(self, first: int, last: int | None, rate: Node) -> list[tuple[Band[Node], int | None]]:
        return [
            (Band(start, end, band.value), sign)
            for band in self._split(first, last, rate)
            for start, end, sign in self._signs(band)
        ]

    def _signs(self, band: Band[Node]) -> Signs:
        def of(node: Node) -> Signs:
            return self.premises.signs(Band(band.first, band.last, node))

        pattern = of(band.value)
        if len(pattern) > 1:
            # A factor that runs out as the orbit grows, as K - i does, sizes the state space.
            for factor in operands(band.value, "*"):
                if names(factor) - {self.orbit} and len(own := of(factor)) > 1 and own[-1].value != 1:
                    self.sizing |= names(factor) - {self.orbit}
        return pattern

    def _note_zero(self, counts: list[Node], band: Band[Node]) -> None:
        self.dormant[band] = None
        self.sizing |= names(*filter(self.premises.is_zero, counts)) - {self.orbit}
        self.switched_off |= names(*filter(self.premises.is_zero, operands(band.value, "*"))) - {self.orbit}

    def _bad_rate(self, rate: Node, sign: int | None) -> Fault:
        used = sorted(names(rate) - {self.orbit})
        given = ", ".join(f"{name} = {float(rational(self.values[name]) or 0):g}" for name in used)
        with_values = f" (with {given})" if given else ""
        if sign is None:
            return Fault("rate", f"the rate is undefined{with_values}", _UNDEFINED_REMEDY)
        return Fault("rate", f"the rate is negative{with_values}", "Change the values, or add a guard.")

    def _steps(self, band: Band[Node], then: list[Node]) -> Iterator[Band[Step | Fault]]:
        """Cut a band further, until the target and the jump are the same all along each piece."""
        plain = [*then[:-1], self._jump(then[-1])]
        if all(isinstance(value, int) for value in plain):
            yield from self._checked(band.first, band.last, plain, band.value)
            return
        pieces: list[Band[tuple[Node, ...]]] = [Band(band.first, band.last, ())]
        for new in then:
            pieces = [
                Band(start, end, (*done, value))
                for first, last, done in pieces
                for start, end, value in self._split(first, last, new)
            ]
        for first, last, new_state in pieces:
            outcome = [*new_state[:-1], self._jump(new_state[-1])]
            if self.orbit not in names(*outcome):
                yield from self._checked(first, last, outcome, band.value)
            elif (steady := self._steady(tuple(outcome), first)) is not None:
                yield from self._checked(first, last, steady, band.value)
            elif last is not None and last - first < _MAX_SINGLE_LEVELS:
                for level in range(first, last + 1):
                    here = [substitute(node, {self.orbit: level}) for node in outcome]
                    yield from self._checked(level, level, here, band.value)
            else:
                remedy = f"Jumps must be bounded: use min(), or give {self.orbit} an upper end."
                yield Band(first, last, Fault("then", "the update grows with the orbit", remedy))

    def _steady_of(self, outcome: tuple[Node, ...], first: int) -> list[Node] | None:
        """The outcome, if the orbit cancels from it, as it does from the jump (i + 1) - i."""
        steady = [substitute(node, {self.orbit: first}) for node in outcome]
        changes = [Band(first, None, subtract(*pair)) for pair in zip(outcome, steady, strict=True)]
        return steady if all(signs(c, self.orbit) == ((first, None, 0),) for c in changes) else None

    def _checked(self, first: int, last: int | None, outcome: list[Node], rate: Node) -> Iterator[Band[Step | Fault]]:
        whole = [value for value in outcome if isinstance(value, int)]
        if len(whole) < len(outcome):
            yield Band(first, last, Fault("then", "the new state is not an integer", "Mend the update."))
            return
        *target, jump = whole
        for name, value in zip(self.variables, target, strict=True):
            low, high = self.ranges[name]
            if value < low or (high is not None and value > high):
                yield Band(first, last, self._leaves(name))
                return
        if abs(jump) > MAX_JUMP:
            cause = f"the orbit jumps by more than {MAX_JUMP:,}"
            yield Band(first, last, Fault("then", cause, "Use a smaller jump.", limit=True))
            return
        low, high = self.ranges[self.orbit]
        start = max(first, low - jump)
        end = last if high is None or last is None else min(last, high - jump)
        if start > first:
            yield Band(first, start - 1 if last is None else min(start - 1, last), self._leaves(self.orbit))
        if end is None or start <= end:
            yield Band(start, end, Step(tuple(target), jump, rate))
        if end is not None and last is not None and end < last:
            yield Band(max(end + 1, first), last, self._leaves(self.orbit))

    def _leaves(self, name: str) -> Fault:
        cause = f"a positive rate takes {name} out of its range {show_range(*self.ranges[name])}"
        return Fault("then", cause, "Add a `when` guard that stops it there, or widen the range.")
