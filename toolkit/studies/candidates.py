"""Judge the points of an optimisation: exactly where the model allows, and else by simulation."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from math import erf, hypot, inf, isnan, nan, sqrt

from orbitq.families import Family, classify
from orbitq.families.family import PROMPT_STATES
from orbitq.language.chains.explore import build_chain
from orbitq.language.chains.timed import skeleton
from orbitq.language.errors import (
    LimitError,
    ModelError,
    NotApplicableError,
    OrbitqError,
    UnknownNameError,
    UnstableError,
)
from orbitq.language.expressions.evaluate import rational, vectorised
from orbitq.language.expressions.tree import Node, calls, names, operands, substitute, subtract
from orbitq.language.kinds import TomlTable
from orbitq.language.model import Model
from orbitq.language.parameters import resolve, size_limits
from orbitq.numerics.simulation.trust import RareEventWarning, ShortRunWarning
from orbitq.numerics.solvers.solution import Solution
from orbitq.studies.axes import Axis
from orbitq.studies.journal import Line
from orbitq.studies.landmarks import landmarks
from orbitq.studies.margins import as_text, comparisons, decided, margin_of, size_of
from orbitq.studies.simulation import run_simulation
from orbitq.studies.switches import switches

_OBJECTIVE = "--minimize"
_FIRST_EVENTS = 250_000
_DECIDED = 3.5
"""A simulated comparison is settled at this many standard errors."""
_ROUNDING, _ROUGHEST = 1e-14, 1e-9
"""Two sides are equal within the solver's relative error, which is taken to lie between these."""
_SHORT_RUN = 3
"""The errors of a run that is too short for them are taken as this many times larger."""


@dataclass
class Candidate:
    """`margins` are positive where their conditions hold, and `doubts` are the chances that they are misjudged."""

    point: dict[str, Fraction]
    objective: float = nan
    error: float = 0.0
    margins: list[float] = field(default_factory=list)
    doubts: list[float] = field(default_factory=list)
    feasible: bool = False
    measures: dict[str, float] = field(default_factory=dict)
    events: int = 0
    failure: str | None = None
    too_large: bool = False
    warnings: tuple[str, ...] = ()
    unstable: bool = False
    too_short: bool = False

    def as_line(self) -> Line:
        return {**vars(self), "point": {name: str(value) for name, value in self.point.items()}}

    @classmethod
    def from_line(cls, line: Line) -> "Candidate":
        own: Line = {key: float(line[key]) for key in ("objective", "error")}
        own |= {key: list(map(float, line[key])) for key in ("margins", "doubts")}
        own["point"] = {name: Fraction(value) for name, value in line["point"].items()}
        own["measures"] = {name: float(value) for name, value in line["measures"].items()}
        own["warnings"] = tuple(line["warnings"])
        return cls(**line | own)


def _chance_of_wrong_sign(value: float, error: float) -> float:
    return (1 - erf(abs(value) / error / sqrt(2))) / 2 if error > 0 else 0.0


_SETTLED = _chance_of_wrong_sign(_DECIDED, 1)


class Judge:
    """A simulation is lengthened fourfold, up to `events`, until its conditions are settled."""

    def __init__(
        self, model: Model, settings: TomlTable, objective: str, conditions: Sequence[str], events: int, seed: int
    ) -> None:
        self.own = list(model.measures)
        labels = {f"--subject-to {k + 1}": text for k, text in enumerate(conditions)}
        self.options = {_OBJECTIVE: _OBJECTIVE} | {
            label: label if len(labels) > 1 else "--subject-to" for label in labels
        }
        self.model = model
        try:
            self.model = model.with_measures({_OBJECTIVE: objective, **labels})
        except OrbitqError as error:
            remedy = reduce(lambda text, label: text.replace(f"{label}, ", ""), self.options, error.remedy)
            raise type(error)(self._blamed(error.place), error.cause, remedy) from None
        self.document = self.model.document
        """The model with the objective and the conditions, as they were written."""
        written = {name: text for name, text in self.document["measures"].items() if name not in labels}
        self.strict: dict[str, bool] = {}
        self.conditions: dict[str, Node] = {}
        for label in labels:
            for k, part in enumerate(operands(self.model.measures.pop(label), "and")):
                name, option = f"{label}.{k}", self.options[label]
                self.model.measures[name], self.strict[name] = margin_of(part, option)
                self.conditions[name] = part
                self.options[name], written[name] = option, as_text(self.model.measures[name])
        self.model.document = self.document | {"measures": written}  # the solver of M/G/1 reads it again
        self._sides: dict[Node, tuple[str, str]] = {}
        """For each comparison, the names of two measures: the gap between its sides, and their size."""
        self._solved = self._with_sides()
        self.settings, self.events, self.seed = settings, events, seed
        self.may_simulate = True
        """Noise would mislead a search over real values."""
        self.seen: dict[tuple[Fraction, ...], Candidate] = {}

    def _with_sides(self) -> Model:
        added: dict[str, Node] = {}
        for label, condition in self.conditions.items():
            for k, comparison in enumerate(comparisons(condition)):
                gap, size = self._sides[comparison] = f"{label}.{k}.gap", f"{label}.{k}.size"
                added |= {gap: subtract(*comparison.args), size: size_of(subtract(*comparison.args))}
                self.options |= dict.fromkeys((gap, size), self.options[label])
        model = copy(self.model)
        model.measures = model.measures | added
        written = model.document["measures"] | {name: as_text(node) for name, node in added.items()}
        model.document = model.document | {"measures": written}
        return model

    def _met(self, values: Mapping[str, float], error: float) -> list[bool]:
        """Whether each condition holds. Sides that differ by less than the relative `error` are equal."""
        gaps = {
            comparison: 0.0 if abs(values[gap]) <= error * values[size] < inf else values[gap]
            for comparison, (gap, size) in self._sides.items()
        }
        met = []
        for label, condition in self.conditions.items():
            truth = decided(condition, gaps)
            met.append(not isnan(values[label]) and (bool(truth) if isinstance(truth, int) else values[label] > 0))
        return met

    def _blamed(self, text: str) -> str:
        """The objective and the conditions are solved as measures, but they do not stand in the model's file."""
        for label in sorted(self.options, key=len, reverse=True):
            text = text.replace(self.model.place(f"measures.{label}"), self.options[label])
        return f"{_OBJECTIVE}, --subject-to or a measure" if text == self.model.place("measures") else text

    def default(self, name: str) -> float:
        try:
            return float(resolve(self.model, self.settings).number(name))
        except ModelError:
            return 1.0

    def is_valid(self, name: str, value: Fraction) -> bool:
        """Whether the model has a meaning with this one value changed. It need not be stable."""
        try:
            parameters = resolve(self.model, {**self.settings, name: value})
            if classify(self.model, parameters).is_solved or self.model.clocks:
                build_chain(skeleton(self.model), parameters)
        except OrbitqError as error:
            return not isinstance(error, ModelError)
        return True

    def pieces(self, name: str, axis: Axis, point: Mapping[str, Fraction]) -> list[Axis]:
        """A real range, cut where the model or a measure changes its form. The other parameters are as at `point`."""
        cuts = []
        with suppress(OrbitqError):
            parameters, own = resolve(self.model, {**self.settings, **point}), switches(self.model.measures.values())
            cuts = landmarks(self.model, parameters, name, (axis.low, axis.high), own)
        return [Axis(low, high, None) for low, high in pairwise([axis.low, *cuts, axis.high])]

    def simulates(self, point: Mapping[str, Fraction]) -> bool:
        return not classify(self.model, resolve(self.model, {**self.settings, **point})).is_solved

    @property
    def has_equation(self) -> bool:
        return any(one.op == "==" for condition in self.conditions.values() for one in comparisons(condition))

    @property
    def is_known_beforehand(self) -> bool:
        node = self.model.measures[_OBJECTIVE]
        return names(node) <= self.model.defaults.keys() and not any(calls(node, "E", "rate"))

    def objective_beforehand(self, point: Mapping[str, Fraction]) -> float:
        try:
            values = resolve(self.model, {**self.settings, **point}).values
        except ModelError:
            return inf
        with size_limits(_OBJECTIVE):
            value = rational(substitute(self.model.measures[_OBJECTIVE], values))
        return inf if value is None else float(vectorised(value, {}))

    def __call__(self, point: dict[str, Fraction]) -> Candidate:
        key = tuple(point.values())
        if key not in self.seen:
            self.seen[key] = self._judge(point, min(_FIRST_EVENTS, self.events))
        return self.seen[key]

    def _exact(self, family: Family) -> Solution | None:
        """None where the point is to be simulated."""
        if not family.is_solved:
            return None
        try:
            return family.solve_within(PROMPT_STATES if self.may_simulate else None)
        except (LimitError, NotApplicableError):
            if family.falls_back_on_simulation and self.may_simulate:
                return None
            raise

    def _judge(self, point: dict[str, Fraction], events: int) -> Candidate:
        try:
            family, precision = classify(self._solved, resolve(self._solved, {**self.settings, **point})), 0.0
            if (solution := self._exact(family)) is None:
                run = run_simulation(self._solved, family.parameters, events, None, self.seed, 0.95, False)
                found = {name: (estimate.value, estimate.standard_error) for name, estimate in run.measures.items()}
                warnings = tuple(text for text in run.warnings if not isinstance(text, RareEventWarning))
            else:
                events = 0
                found = {name: (value, 0.0) for name, value in solution.measures.items()}
                warnings, precision = solution.warnings, min(max(solution.error_estimate, _ROUNDING), _ROUGHEST)
        except UnknownNameError:
            raise
        except (UnstableError, LimitError, ModelError, NotApplicableError) as error:
            return Candidate(
                point,
                margins=[nan] * len(self.strict),
                failure=f"{self._blamed(error.place)}: {error.cause}",
                too_large=isinstance(error, LimitError),
                unstable=isinstance(error, UnstableError),
            )
        if too_short := any(isinstance(text, ShortRunWarning) for text in warnings):
            found = {name: (value, _SHORT_RUN * error) for name, (value, error) in found.items()}
        met = self._met({name: value for name, (value, _) in found.items()}, precision)
        margins = [found[label][0] for label in self.strict]
        margins = [
            0.0 if (margin < 0 if ok else margin > 0) else margin for margin, ok in zip(margins, met, strict=True)
        ]
        doubts = [_chance_of_wrong_sign(*found[label]) for label in self.strict]
        surely_not = any(margin < 0 and doubt < _SETTLED for margin, doubt in zip(margins, doubts, strict=True))
        if 0 < events < self.events and max(doubts, default=0) > _SETTLED and not surely_not:
            return self._judge(point, min(4 * events, self.events))
        measures = {name: found[name][0] for name in self.own}
        objective, spread = found[_OBJECTIVE]
        feasible = all(met) and not isnan(objective)
        candidate = Candidate(point, objective, spread, margins, doubts, feasible, measures, events)
        candidate.warnings, candidate.too_short = tuple(dict.fromkeys(map(self._blamed, warnings))), too_short
        return candidate

    def _rivals(self, best: Candidate) -> list[tuple[Candidate, float]]:
        """Each other point, with the chance that it is feasible and better."""
        rivals = []
        for other in self.seen.values():
            if other is not best and other.failure is None:
                slip = _chance_of_wrong_sign(other.objective - best.objective, hypot(other.error, best.error))
                unmet = [doubt for margin, doubt in zip(other.margins, other.doubts, strict=True) if margin <= 0]
                allowed = 1.0 if other.feasible else min(unmet, default=1.0)
                rivals.append((other, allowed * (1 - slip if other.objective < best.objective else slip)))
        return rivals

    def close_rivals(self, best: Candidate) -> list[Candidate]:
        return [other for other, chance in self._rivals(best) if chance > _SETTLED]

    def settle(self, best: Candidate) -> Candidate | None:
        """Lengthen the runs of the best point and its close rivals, until it stands out or `events` is reached.

        None if the longer runs leave no point feasible.
        """
        while True:
            close = self.close_rivals(best)
            short = [c for c in [best, *close] if close and 0 < c.events < self.events and c.error]
            if not short and best.too_short and best.events < self.events:
                short = [best]
            if not short:
                return best
            for candidate in short:
                events = min(4 * candidate.events, self.events)
                self.seen[tuple(candidate.point.values())] = self._judge(candidate.point, events)
            feasible = [candidate for candidate in self.seen.values() if candidate.feasible]
            if not feasible:
                return None
            best = min(feasible, key=lambda candidate: candidate.objective)

    def confidence(self, best: Candidate) -> float:
        """One minus the sum of the chances of each mistake, by the normal law."""
        return max(0.0, 1 - sum(best.doubts) - sum(chance for _, chance in self._rivals(best)))
