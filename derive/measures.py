"""Exact formulas for a model's measures, from the averages in them.

An average is a linear form in the unknowns of the balance equations. Sums of averages are formed before any is
solved for, since a sum is often known where its terms are not.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from math import prod
from typing import Protocol

from orbitq.derive.algebra.convert import applied, to_sympy
from orbitq.derive.algebra.field import Field, generators
from orbitq.derive.algebra.kinds import Formula, Number
from orbitq.derive.algebra.linear import ONE, combined
from orbitq.derive.markov.chain import Roles
from orbitq.derive.results import Formulas
from orbitq.derive.terms.term import Algebra
from orbitq.language.errors import DegenerateError, NoClosedFormError, NotApplicableError, Reason
from orbitq.language.expressions.bands import Band, split
from orbitq.language.expressions.tree import COMPARISONS, UNDEFINED, Apply, Node, calls, names, substitute
from orbitq.language.expressions.values import dependency_order
from orbitq.language.measures import averages_of, in_averages
from orbitq.language.model import Model


class Averages(Protocol):
    """What a family knows of its stationary law."""

    @property
    def field(self) -> Field | Algebra: ...

    def average(self, average: Apply) -> dict[Hashable, Number]:
        """An `E(...)` or a `rate(...)`, in the unknowns."""

    def value(self, form: dict[Hashable, Number]) -> Number:
        """Raises `NoClosedFormError` if the equations leave it open."""

    def written(self, value: Number, /) -> Formula: ...


def in_free_parameters(node: Node, roles: Roles) -> Node:
    node = substitute(node, {**roles.sizing, **roles.opened})
    for name in reversed(dependency_order(roles.bound, "parameters")):
        node = substitute(node, {name: roles.bound[name]})
    return node


def bands(model: Model, roles: Roles, node: Node, phase: Mapping[str, int]) -> Iterator[Band[Formula]]:
    """A function of the state in one phase, as a formula in the orbit on each band of levels."""
    node = _plain(in_free_parameters(substitute(node, phase), roles), model.orbit)
    for first, last, part in split(Band(0, None, node), model.orbit, {}, ()):
        if part != 0:
            yield Band(first, last, to_sympy(_plain(part)))


def constants_in_measures(model: Model, roles: Roles) -> set[Formula]:
    """The parameters that the measures use, and their irrational functions of the parameters alone."""
    nodes = [*in_averages(model).values(), *(one.args[0] for one in averages_of(model) if one.op == "E")]
    parts = {part for node in nodes for part in _constant_parts(node, set(model.defaults))}
    constants = (in_free_parameters(part, roles) for part in parts)
    return set().union(*(generators(to_sympy(constant)) for constant in constants if not _obstacle(constant)))


def _obstacle(node: Node, *variables: str) -> str:
    """Why no one formula gives an expression, if so."""
    if open_names := sorted(names(*calls(node, *COMPARISONS)).difference(variables)):
        return f"it holds a comparison with {open_names[0]}; fix that with --set"
    return "it is undefined" if node == UNDEFINED else ""


def _plain(node: Node, *variables: str) -> Node:
    if cause := _obstacle(node, *variables):
        raise NoClosedFormError(cause=cause)
    return node


def _constant_parts(node: Node, parameters: set[str]) -> Iterator[Node]:
    if names(node) <= parameters:
        yield node
    elif isinstance(node, Apply):
        for arg in node.args:
            yield from _constant_parts(arg, parameters)


class _NotRationalError(Exception):
    pass


class _Measure:
    def __init__(self, model: Model, roles: Roles, law: Averages) -> None:
        self.roles, self.law = roles, law
        self.averages = {label: average for average, label in averages_of(model).items()}

    def formula(self, node: Node) -> Formula:
        with suppress(_NotRationalError):
            return self.law.written(self._value(node))
        assert isinstance(node, Apply)
        return applied(node.op, *map(self.formula, node.args))

    def _value(self, node: Node) -> Number:
        form = self._linear(node)
        return form.get(ONE, self.law.field.zero) if form.keys() <= {ONE} else self.law.value(form)

    def _linear(self, node: Node) -> dict[Hashable, Number]:
        field: Number = self.law.field
        if isinstance(node, str) and node in self.averages:
            return self.law.average(self.averages[node])
        if not isinstance(node, Apply) or names(node).isdisjoint(self.averages):
            return {ONE: field(to_sympy(_plain(in_free_parameters(node, self.roles))))}
        if node.op == "+":
            return combined((field.one, self._linear(term)) for term in node.args)
        if node.op == "*":
            *others, last = sorted(node.args, key=lambda factor: self._linear(factor).keys() != {ONE})
            return combined([(prod(map(self._value, others), start=field.one), self._linear(last))])
        if node.op == "^" and isinstance(power := node.args[1], int):
            if not (base := self._value(node.args[0])) and power < 0:
                raise DegenerateError(cause="it divides by an average that is zero")
            return {ONE: base**power}
        raise _NotRationalError


def measure_formulas(model: Model, roles: Roles, law: Callable[[], Averages]) -> Formulas:
    result = Formulas(dict.fromkeys(model.measures), {})
    for name, node in in_averages(model).items():
        try:
            law().field.renew()
            result.formulas[name] = _Measure(model, roles, law()).formula(node)
        except NotApplicableError as error:
            result.reasons[name] = Reason.of(error)
    return result
