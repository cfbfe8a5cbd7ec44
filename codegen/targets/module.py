"""`Module`: the pieces of Python source that the template puts together."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import sympy

from orbitq.codegen.function import Function, object_name
from orbitq.codegen.plans.checked import Checked, local_names
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.targets.python import WIDTH, CodePrinter, as_tuple, bracketed, wrapped
from orbitq.codegen.targets.wiring import Statement, Wiring
from orbitq.derive.algebra.kinds import Symbol


def names_in(formula: Checked, parameters: dict[Symbol, str], reserved: Iterable[str]) -> dict[Symbol, str]:
    """What code calls each of its arguments and steps."""
    own = local_names([*formula.leading, *formula.steps], [*parameters.values(), *reserved])
    return parameters | own


class Private(NamedTuple):
    """A closed form as the pieces of a function."""

    name: str
    arguments: list[str]
    returns: str
    lines: list[str]


def _closed_object(function: Function) -> str:
    if not function.orders:
        return object_name(function.closed)
    return "_BY_ORDER[_m, _n]" if len(next(iter(function.orders))) == 2 else "_BY_ORDER[_n,]"


class Module:
    """`law_keywords` has the type of each keyword that follows the parameters."""

    comment = "Each gives its values, and then the checks that they exist and that doubles are enough for them."

    def __init__(self, plan: Plan, *, compiled: bool) -> None:
        self.compiled, self.law_keywords = compiled, dict[str, str]()
        self.plan, self.formulas, signature = plan, plan.formulas, plan.signature
        self.names = {sympy.Symbol(name): code for name, code in signature.names.items()}
        self.arguments = [signature.names[name] for name in signature.arguments]
        ordered = dict.fromkeys(
            name for name in (*signature.arguments, *signature.keywords) if name in signature.keywords
        )
        self.keywords = [signature.names[name] for name in ordered]

    def privates(self) -> list[Private]:
        return [self._private(*pair) for pair in self.formulas.items()]

    def _private(self, name: str, formula: Checked) -> Private:
        names = names_in(formula, self.names, ("np", "one"))
        code = CodePrinter(names)
        lines = [
            f"{names[step]} = {wrapped(code(own), 4, 100 - len(names[step]))}" for step, own in formula.steps.items()
        ]
        values = [wrapped(code(value), 8, 96) for value in formula.values]
        checks = [wrapped(code.check(check), 8, 96) for check in formula.checks] or ["True"]
        if len(ending := f"return {as_tuple(values, 4)}, {as_tuple(checks, 4)}") <= WIDTH - 4 and "\n" not in ending:
            lines.append(ending)
        else:
            lines += [as_tuple(values, 4, "_values = "), as_tuple(checks, 4, "return _values, ")]
        if any(re.search(r"\bone\b", line) for line in lines):
            lines.insert(0, f"one = _one_like({self.arguments[0]})")
        arguments = [*(names[symbol] for symbol in formula.leading), *self.arguments]
        return Private(name, [f"{argument}: _Number" for argument in arguments], "_Checked", lines)

    def argument(self, function: Function) -> str:
        """A parameter keeps its keyword, and the argument gives way."""
        name = function.argument
        while name in (*self.keywords, *self.law_keywords):
            name += "_"
        return name

    def filling(self, function: Function) -> str:
        """The call that completes and checks the parameters, if one is needed."""
        if self.plan.signature.is_plain:
            return ""
        is_lazy = self.plan.signature.sound and not function.call
        unread = [f"{_closed_object(function)}.unread"] if is_lazy else []
        return bracketed("_p = _parameters", [*self.keywords, *unread], indent=4)

    def _given(self) -> list[str]:
        return self.keywords if self.plan.signature.is_plain else ["*_p"]

    def _callee(self, function: Function) -> tuple[str, str]:
        """What is called, and its first arguments."""
        start = function.call.python if function.call else f"{_closed_object(function)}.at("
        callee, _, inside = start.partition("(")
        return callee, inside.rstrip(", ")

    def body(self, function: Function) -> str:
        argument = self.argument(function)
        first = [f"_either({argument!r}, {argument}, x)" if function.argument in ("u", "z") else argument] * bool(
            argument
        )
        callee, inside = self._callee(function)
        return bracketed(
            f"return {callee}", [*filter(None, [inside]), *first, *function.sizes, *self._given()], indent=4
        )

    def wiring(self) -> Iterator[Statement]:
        return Wiring(self.plan, compiled=self.compiled).statements()
