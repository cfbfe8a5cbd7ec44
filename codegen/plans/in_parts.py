"""`InParts`: a result of a model with general times, as the chain of named parts that a module evaluates."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.derive.parts.sheet import Sheet, needed_definitions
from orbitq.derive.supplementary.stages import TimedStages
from orbitq.derive.terms.term import Term, under
from orbitq.language.errors import NoClosedFormError

_ELEMENTARY = (sympy.Add, sympy.Mul, sympy.Pow, sympy.exp, sympy.log, sympy.Min, sympy.Max, AppliedUndef)


class Reading(NamedTuple):
    """A number that a formula reads from the law with this `symbol`: a "moment", or a derivative of the "density"."""

    symbol: str
    kind: str
    order: int


class Margin(NamedTuple):
    """Unless the term is positive, there is no value, and `refusal` says why."""

    term: Term
    refusal: str


class InParts(NamedTuple):
    """It takes `leading`, which is the variable `along` or a root, and then the parameters and the laws.

    Its error counts against a value plus the `scale`.
    """

    leading: tuple[Symbol, ...]
    along: str
    readings: dict[Symbol, Reading]
    steps: Point
    values: tuple[Formula, ...]
    margins: tuple[Formula, ...]
    refusals: tuple[str, ...]
    scale: Formula | None


class Chainer:
    """Writes terms on one sheet, so that a part has the same name in every formula of a module.

    Of the `arguments`, the moments in `overridden` are read from their law, since a caller may give another.
    """

    def __init__(self, stages: TimedStages, arguments: Collection[str], overridden: Collection[str]) -> None:
        self.stages, self.sheet = stages, Sheet(stages.model)
        self._direct = set(arguments) - set(overridden)

    def name(self, name: str, term: Term) -> None:
        """Later formulas call the term by this name."""
        self._require_elementary([term])
        self.stages.named_on(self.sheet, name, term)

    def _require_elementary(self, terms: Iterable[Term]) -> None:
        """This spares the writing of what cannot be evaluated."""
        self.stages.algebra.renew()
        if any(part.op is sympy.Integral for part in under(map(self.stages.setting.finite, terms))):
            raise NoClosedFormError(cause="it holds an integral")

    def _reading(self, symbol: Symbol) -> Reading:
        for clock in self.stages.model.clocks.values():
            if order := clock.moment_order(symbol.name):
                return Reading(clock.symbol, "moment", order)
            if (order := clock.density_order(symbol.name)) is not None:
                return Reading(clock.symbol, "density", order)
        raise NoClosedFormError(cause=f"it holds {symbol}, which has no formula")

    def __call__(
        self,
        *values: Term,
        margins: Sequence[Margin] = (),
        leading: Term | None = None,
        along: str = "",
        scale: Term | None = None,
    ) -> InParts:
        needs = {margin.term: margin.refusal for margin in reversed(margins) if not _is_positive(margin.term)}
        terms = [*values, *reversed(needs), *filter(None, [scale])]
        self._require_elementary(terms)
        lines = [self.stages.writer.on(self.sheet, term) for term in terms]
        steps = dict(self.sheet.needed(*lines))
        parts = {part for line in (*steps.values(), *lines) for part in sympy.preorder_traversal(line)}
        if not all(
            isinstance(part, _ELEMENTARY) or part.is_Rational or part.is_Symbol or part is sympy.E for part in parts
        ):
            raise NoClosedFormError(cause="it holds a function that modules do not evaluate")
        first = () if leading is None else (leading.atom,)
        inputs = {part for part in parts if part.is_Symbol and part.name not in self._direct} - {*steps, *first}
        readings = dict(sorted(((symbol, self._reading(symbol)) for symbol in inputs), key=lambda pair: pair[1]))
        steps, lines = _with_named_calls(steps, lines)
        own, bounds = tuple(lines[: len(values)]), tuple(lines[len(values) : len(values) + len(needs)])
        refusals = tuple(reversed(needs.values()))
        return InParts(first, along, readings, steps, own, bounds, refusals, lines[-1] if scale else None)


def _is_positive(term: Term) -> bool:
    return bool(term.atom is not None and term.atom.is_Rational and term.atom > 0)


def _with_named_calls(steps: Mapping[Symbol, Formula], lines: Sequence[Formula]) -> tuple[Point, list[Formula]]:
    """A transform is costly, so one that stands more than once at the same argument gets a name."""
    walks = (part for line in (*steps.values(), *lines) for part in sympy.preorder_traversal(line))
    counts = Counter(part for part in walks if isinstance(part, AppliedUndef))
    names: dict[Formula, Symbol] = {}
    found: Point = {}

    def named(line: Formula) -> Formula:
        for call in sympy.postorder_traversal(line):
            if counts[call] > 1 and call not in names:
                found[name := sympy.Dummy(f"B{len(names) + 1}")] = call.xreplace(names)
                names[call] = name
        return line.xreplace(names)

    for name, line in steps.items():
        found[name] = named(line)
    own = list(map(named, lines))
    return needed_definitions(found, own), own
