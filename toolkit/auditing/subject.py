"""What a claim is about: an entry of a quantity in the registry, or an expression in the language of measures."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from orbitq.auditing.case import Case
from orbitq.auditing.laws import in_one_form, law_functions, law_values
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.counters.stages import CounterStages
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.derive.measures import constants_in_measures, measure_formulas
from orbitq.derive.stages import Stages
from orbitq.language.errors import LimitError, ModelError, NotApplicableError, suggest
from orbitq.language.model import Model
from orbitq.numerics.references.reference import ChainReference, Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities import quantities
from orbitq.quantities.counters.fluid import FluidPart
from orbitq.quantities.quantity import Arguments, Index, Quantity

_RELATIVE = 1e-9
_DECADES = 250
"""The largest power of ten that is written as one number."""
_SOLVED = ("orbit.mean", "orbit.variance")
_OF_NO_ORBIT = ("expression", "measures", "counters")
_OF_ALL_COUNTERS = tuple(f"heavy_load.{name}" for name in ("critical", "shape", "total_rate", "shares"))


class _Expression(Quantity):
    path = "expression"

    def reference(self, truth: Reference, at: Arguments) -> Value:
        return truth.measure(*at["index"])

    def formula(self, stages: Stages, index: Index) -> Formula | None:
        if not isinstance(stages, CounterStages):
            return None
        found: Formula | None = stages.once((self.path, index), partial(self._closed, stages, str(index[0])))
        return found

    def _closed(self, stages: CounterStages, text: str) -> Formula | None:
        model = stages.model.with_measures({"#": text})
        model.measures = {"#": model.measures["#"]}
        if not constants_in_measures(model, stages.roles) <= set(stages.averages().field.generators):
            return None
        return measure_formulas(model, stages.roles, stages.averages).formulas["#"]


class Subject(NamedTuple):
    quantity: Quantity
    entry: Index
    scaled: tuple[str, ...] = ()
    """The scaled variables that it depends on, which differ from model to model."""

    @property
    def variables(self) -> tuple[str, ...]:
        return *self.quantity.variables_at(self.entry), *self.scaled

    @property
    def is_fluid(self) -> bool:
        return isinstance(self.quantity, FluidPart)

    @property
    def is_of_a_limit(self) -> bool:
        """With several counters, the formula of such a quantity may hold in one regime only."""
        return self.is_fluid or self.quantity.path.startswith("heavy_load.")

    @property
    def is_of_orbit(self) -> bool:
        """Whether the model, and not the claim, says which variable is meant."""
        return self.quantity.path not in (*_OF_NO_ORBIT, *_OF_ALL_COUNTERS) and not self.is_fluid

    def measure(self, model: Model, arguments: Arguments) -> str:
        """The same in the language of measures; empty if it cannot be written so."""
        if isinstance(self.quantity, _Expression):
            return str(self.entry[0])
        if self.quantity.path == "measures":
            return str(model.document["measures"][self.entry[0]])
        if self.quantity.path == "orbit.pmf":
            level = arguments.get("orbit", -1) if self.entry[0] is None else self.entry[0]
            return f"P({model.orbit} == {int(level)})" if level == int(level) else ""
        return self.quantity.measure_in(model)

    def _reference(self, point: Reference, arguments: Arguments) -> Value:
        """In doubles, the solver's own mean and variance are quicker and have tighter errors."""
        path = self.quantity.path
        if not isinstance(point, ChainReference) or path not in _SOLVED or point.solution().digits:
            return self.quantity.reference(point, {**arguments, "index": self.entry})
        solution = point.solution()
        value = mpmath.mpf(self.quantity.solved(solution))
        return Value(value, solution.error_estimate * (1 if path == "orbit.mean" else max(1, value)))

    def value(self, point: Reference, arguments: Arguments) -> Value:
        """The solver's errors are absolute below 1. So a small value is found again, magnified to about 1."""
        found = self._reference(point, arguments)
        if found.simulated or not found.error > _RELATIVE * abs(found.value) or abs(found.value) > 0.1:
            return found
        with suppress(NotApplicableError, LimitError):
            if text := self.measure(point.model, arguments):
                size = abs(found.value or point.measure(text).value)
                is_known = size > 1e-250 or (size > mpmath.mpf("1e-5000") and point.solution(text).digits)
                decades = max(-int(mpmath.log10(size)), 0) if is_known else 0
                factors = [f"1e{decades % _DECADES}", *[f"1e{_DECADES}"] * (decades // _DECADES)]
                value, error, _ = point.measure(" * ".join([*factors, f"({text})"]))
                scale = mpmath.mpf(10) ** decades
                return min(found, Value(value / scale, error / scale), key=lambda one: one.error)
        return found

    def formula(self, case: Case) -> Formula | None:
        """The derived one in the free parameters, or a dict of them by phase; None unless it is exact and whole."""
        try:
            found = self.quantity.formula(case.stages, self.entry)
        except NotApplicableError:
            return None
        if isinstance(found, dict):
            return {phase: in_one_form(case.tie(formula)) for phase, formula in found.items()}
        kappa = fresh_symbol(case.model, "kappa")
        known = {kappa.name, *case.model.defaults, *(fresh_symbol(case.model, name).name for name in self.variables)}
        if found is None or found.is_Float or found == kappa:
            return None
        functions = {call.func.__name__ for call in found.atoms(AppliedUndef)}
        if functions - law_functions(case.model).keys() or (functions and found.has(sympy.Integral, sympy.Derivative)):
            return None
        known |= law_values(case.model).keys()
        return in_one_form(case.tie(found)) if all(symbol.name in known for symbol in found.free_symbols) else None


def _unambiguous(subject: Subject, model: Model, place: str) -> Subject:
    if subject.is_of_orbit and len(model.open_ended) > 1 and not model.document["orbit"]:
        first, whole = model.open_ended[0], " + ".join(model.open_ended)
        remedy = f'Write it out, as in "E({first})" or "E({whole})", or put orbit = "{first}" in the model.'
        raise ModelError(place, f"the orbit could be any of {', '.join(model.open_ended)}", remedy)
    return subject


def find_subject(model: Model, path: str, place: str, translate: Callable[[str], str]) -> Subject:
    """`translate` puts an expression into the model's names."""
    dotted = re.sub(r"\[(\d+(?:, ?\d+)?)\]", r".\1", path.strip())
    claimable = {name: quantity for quantity in quantities() if quantity.has_value for name in quantity.paths}
    for name, quantity in claimable.items():
        if dotted.startswith(name) and (index := quantity.index(model, dotted.removeprefix(name))) is not None:
            if count := re.search(r"\(.*\)$", dotted):
                index = quantity.index(model, dotted[len(name) : count.start()] + translate(count[0])) or index
            scaled = quantity.arguments(model) if isinstance(quantity, FluidPart) else ()
            return _unambiguous(Subject(quantity, index, scaled), model, place)
    for name, quantity in claimable.items():
        if isinstance(quantity, FluidPart) and (dotted == name or dotted.startswith(f"{name}.")):
            counters = quantity.counters(model)
            remedy = f"Write {name}{quantity.suffix}, where NAME is one of: {', '.join(counters)}."
            raise ModelError(place, f"{path!r} names no entry", remedy)
    if re.search(r"\b(P|E|rate)\s*\(", path):
        model.with_measures({"quantity": (text := translate(path))})
        return Subject(_Expression(), (text,))
    known = [name + quantity.suffix.split(", ")[0] for name, quantity in claimable.items()]
    known += [f"measures.{name}" for name in model.measures]
    raise ModelError(place, f"unknown quantity {path!r}", suggest(path, [*known, "stability"]))
