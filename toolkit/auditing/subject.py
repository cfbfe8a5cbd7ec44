"""What a claim is about: an entry of a quantity in the registry, or an expression in the language of measures."""

import re
from typing import NamedTuple

from sympy.core.function import AppliedUndef

from orbitq.auditing.case import Case
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import fresh_symbol
from orbitq.language.errors import ModelError, NotApplicableError, suggest
from orbitq.language.model import Model
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.value import Value
from orbitq.quantities import quantities
from orbitq.quantities.quantity import Arguments, Index, Quantity


class _Expression(Quantity):
    def reference(self, truth: Reference, at: Arguments) -> Value:
        return truth.measure(*at["index"])


class Subject(NamedTuple):
    quantity: Quantity
    entry: Index

    @property
    def variables(self) -> tuple[str, ...]:
        return self.quantity.variables_at(self.entry)

    def value(self, point: Reference, arguments: Arguments) -> Value:
        return self.quantity.reference(point, {**arguments, "index": self.entry})

    def formula(self, case: Case) -> Formula | None:
        """The derived one in the free parameters, or a dict of them by phase; None unless it is exact and whole."""
        try:
            found = self.quantity.formula(case.stages, self.entry)
        except NotApplicableError:
            return None
        if isinstance(found, dict):
            return {phase: case.tie(formula) for phase, formula in found.items()}
        kappa = fresh_symbol(case.model, "kappa")
        known = {kappa.name, *case.model.defaults, *(fresh_symbol(case.model, name).name for name in self.variables)}
        if found is None or found.is_Float or found == kappa or found.has(AppliedUndef):
            return None
        return case.tie(found) if all(symbol.name in known for symbol in found.free_symbols) else None


def find_subject(model: Model, path: str, place: str) -> Subject:
    dotted = re.sub(r"\[(\d+(?:, ?\d+)?)\]", r".\1", path.strip())
    claimable = {name: quantity for quantity in quantities() if quantity.has_value for name in quantity.paths}
    for name, quantity in claimable.items():
        if dotted.startswith(name) and (index := quantity.index(model, dotted.removeprefix(name))) is not None:
            return Subject(quantity, index)
    if re.search(r"\b(P|E|rate)\(", path):
        model.with_measures({"quantity": path})
        return Subject(_Expression(), (path,))
    known = [name + quantity.suffix.split(", ")[0] for name, quantity in claimable.items()]
    known += [f"measures.{name}" for name in model.measures]
    raise ModelError(place, f"unknown quantity {path!r}", suggest(path, [*known, "stability"]))
