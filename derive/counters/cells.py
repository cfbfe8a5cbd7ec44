"""Cut a state space with open-ended variables into cells, on each of which no guard or cap switches.

In a cell each variable is at one value, or on a ray. A function that is a polynomial on each *coarse* cell is taken by
the generator to a polynomial on each *fine* cell. The fine cells list a few more values, as many as a move can jump.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import product
from math import inf
from typing import NamedTuple, TypeAlias

import numpy as np

from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.counters.forms import CONSTANT, Form, collected, linear
from orbitq.language.chains.graph import closed_classes
from orbitq.language.errors import NoClosedFormError, OverBudgetError
from orbitq.language.expressions.tree import COMPARISONS, UNDEFINED, Apply, Node, apply, names, substitute, subtract

MOST_CELLS = 1_500


class Ray(NamedTuple):
    """All values from `start` on, upward or downward by `sign`."""

    start: int
    sign: int


Span: TypeAlias = int | Ray
Cell: TypeAlias = tuple[Span, ...]


class Rule(NamedTuple):
    """A transition. `marks` are its jumps in the variables that are frozen."""

    when: Node
    rate: Node
    then: Mapping[str, Node]
    marks: Mapping[str, Node]


@dataclass
class Process:
    """A Markov process on the variables of `ranges`. A subclass says what the other names in its rules stand for."""

    ranges: dict[str, tuple[int | None, int | None]]
    rules: dict[str, Rule]
    start: dict[str, Span]

    def formula(self, rate: Node) -> Formula:
        raise NotImplementedError

    def keeps(self, switch: Apply) -> bool:
        """Whether a min or a max in a rate may stay in its formula."""
        return names(switch).isdisjoint(self.ranges)

    def sign(self, difference: Node) -> int:
        """That of the difference in a switch that the variables alone do not decide."""
        raise NoClosedFormError(cause="a guard or a cap is not linear in the counters, or moves with a parameter")


class Arc(NamedTuple):
    """A move out of a fine cell, into a coarse one. A variable moves along its ray by `jumps`, or else to `points`."""

    name: str
    source: Cell
    target: Cell
    jumps: dict[str, int]
    points: dict[str, int]
    rate: Formula
    marks: dict[str, int]


class _TooCoarseError(Exception):
    pass


class Cells:
    """The cells that the process reaches, on which `readings` have no switch either.

    Unless `whole`, those that it leaves for good are dropped.
    """

    def __init__(self, process: Process, readings: Iterable[Node] = (), *, whole: bool = False) -> None:
        self.process, self.variables = process, tuple(process.ranges)
        self._listed = {name: [low or 0, (low or 0) - (low is not None)] for name, (low, _) in process.ranges.items()}
        """The least and the greatest value of an open-ended variable that has a coarse cell of its own."""
        self._reach = dict.fromkeys(self.variables, 0)
        wanted = list(readings)
        while True:
            try:
                self.arcs, following = self._explore()
                self.fine = list(self.arcs) if whole else _recurrent(following)
                self.readings = [{cell: self.decided(node, cell) for cell in self.fine} for node in wanted]
                break
            except _TooCoarseError:
                continue
        self.arcs = {cell: self.arcs[cell] for cell in self.fine}
        self.following = {cell: following[cell] for cell in self.fine}

    def coarse(self, cell: Cell) -> Cell:
        return tuple(self._holding(name, span, 0) for name, span in zip(self.variables, cell, strict=True))

    def rays(self, cell: Cell) -> dict[str, Ray]:
        return {name: span for name, span in zip(self.variables, cell, strict=True) if isinstance(span, Ray)}

    def points(self, cell: Cell) -> dict[str, int]:
        return {name: span for name, span in zip(self.variables, cell, strict=True) if isinstance(span, int)}

    def _holding(self, name: str, span: Span, margin: int) -> Span:
        """The span that holds a value or a ray, among those that list `margin` more values than the coarse ones."""
        (low, high), (first, last) = self.process.ranges[name], self._listed[name]
        value = span if isinstance(span, int) else span.sign * inf
        if high is None and value > last + margin:
            return Ray(last + margin + 1, 1)
        return Ray(first - margin - 1, -1) if low is None and value < first - margin else span

    def _explore(self) -> tuple[dict[Cell, list[Arc]], dict[Cell, set[Cell]]]:
        queue = [tuple(self._holding(name, self.process.start[name], self._reach[name]) for name in self.variables)]
        arcs: dict[Cell, list[Arc]] = {queue[0]: []}
        following: dict[Cell, set[Cell]] = {}
        for cell in queue:
            following[cell] = set()
            for name, rule in self.process.rules.items():
                for arc, targets in self._moved(name, rule, cell):
                    arcs[cell].append(arc)
                    following[cell].update(targets)
                    queue += [target for target in targets if target not in arcs]
                    arcs |= {target: [] for target in targets if target not in arcs}
            if len(queue) > MOST_CELLS:
                raise OverBudgetError(cause="the guards cut the states into too many cells for a formula")
        return arcs, following

    def _moved(self, name: str, rule: Rule, cell: Cell) -> Iterator[tuple[Arc, list[Cell]]]:
        """The arc and the fine cells that it may lead to. A cell from which it would leave a range is not reached."""
        if not self.decided(rule.when, cell) or (node := self.decided(rule.rate, cell, keep=True)) in (0, UNDEFINED):
            return
        if (rate := self.process.formula(node)) == 0:
            return
        jumps, points, landings = dict[str, int](), dict[str, int](), []
        for variable, span in zip(self.variables, cell, strict=True):
            ray: Form = {variable: 1} if isinstance(span, Ray) else {}
            form = self._form(rule.then.get(variable, variable), cell, ray)
            step = int(form.get(CONSTANT, 0))
            (jumps if variable in form else points)[variable] = step
            landings.append(self._landings(variable, span, step) if variable in form else self._at(variable, step))
        marks = {key: int(self._form(node, cell, {}).get(CONSTANT, 0)) for key, node in rule.marks.items()}
        if targets := list(product(*landings)):
            yield Arc(name, cell, self.coarse(targets[0]), jumps, points, rate, marks), targets

    def _form(self, update: Node, cell: Cell, allowed: Form) -> Form:
        form = linear(self.decided(update, cell))
        if form is None or not all(factor == allowed.get(name) for name, factor in form.items() if name):
            raise NoClosedFormError(cause="the size of a jump grows with a counter")
        return form

    def _at(self, name: str, value: int) -> list[Span]:
        low, high = self.process.ranges[name]
        if (low is not None and value < low) or (high is not None and value > high):
            return []
        return [self._holding(name, value, self._reach[name])]

    def _list(self, name: str, value: int) -> None:
        first, last = self._listed[name]
        self._listed[name] = [min(first, value), max(last, value)]
        raise _TooCoarseError

    def _landings(self, name: str, ray: Span, jump: int) -> list[Span]:
        assert isinstance(ray, Ray)
        if abs(jump) > self._reach[name]:
            self._reach[name] = abs(jump)
            raise _TooCoarseError
        return [ray, *(ray.start - ray.sign * k for k in range(1, 1 - ray.sign * jump))]

    def decided(self, node: Node, cell: Cell, *, keep: bool = False) -> Node:
        """An expression on a cell, with no switch. With `keep`, the process may leave a min or a max open."""
        rays = self.rays(cell)

        def visit(part: Node) -> Node:
            if not isinstance(part, Apply):
                return part
            if part.op in ("and", "or", "*"):
                done = visit(part.args[0])
                for arg in part.args[1:]:
                    done = done if done == int(part.op == "or") else apply(part.op, done, visit(arg))
                return done
            whole = apply(part.op, *map(visit, part.args))
            if not isinstance(whole, Apply) or whole.op != part.op:
                return whole
            if part.op in COMPARISONS:
                return int(COMPARISONS[part.op](self._sign(subtract(*whole.args), rays, part.op), 0))
            if part.op in ("min", "max") and not (keep and self.process.keeps(whole)):
                wins = 1 if part.op == "max" else -1
                return reduce(lambda a, b: a if self._sign(subtract(a, b), rays, "") == wins else b, whole.args)
            return whole

        return visit(substitute(node, self.points(cell)))

    def _sign(self, difference: Node, rays: Mapping[str, Ray], op: str) -> int:
        """A sign of the difference with which the comparison `op` has its value all over the cell."""
        form = linear(difference := collected(difference))
        if form is None or not form.keys() <= {CONSTANT, *rays}:
            return self.process.sign(difference)
        corner = sum(factor * (rays[name].start if name else 1) for name, factor in form.items())
        trends = {1 if factor * rays[name].sign > 0 else -1 for name, factor in form.items() if name}
        if len(trends) > 1:
            raise NoClosedFormError(cause="a guard compares two counters")
        trend = trends.pop() if trends else (corner > 0) - (corner < 0)
        is_tie_alike = not op or COMPARISONS[op](0, 0) == COMPARISONS[op](trend, 0)
        if corner * trend < 0 or (corner == 0 and not is_tie_alike):
            name = min((name for name in form if name), key=lambda name: abs(rays[name].start))
            steps = int(abs(Fraction(corner) / form[name])) if len(form.keys() - {CONSTANT}) == 1 else 0
            if steps > MOST_CELLS:
                raise OverBudgetError(cause="the guards cut the states into too many cells for a formula")
            self._list(name, rays[name].start + rays[name].sign * (steps - self._reach[name]))
        return trend


def _recurrent(following: Mapping[Cell, set[Cell]]) -> list[Cell]:
    cells = list(following)
    index = {cell: k for k, cell in enumerate(cells)}
    pairs = np.array([(index[a], index[b]) for a in cells for b in following[a]], np.intp).reshape(-1, 2)
    classes = closed_classes(len(cells), pairs[:, 0], pairs[:, 1], list(range(len(cells))))
    if len(classes) > 1:
        raise NoClosedFormError(cause="the states fall into classes that do not communicate")
    return [cells[k] for k in sorted(classes[0].tolist())]
