"""A plan as Python source."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from types import ModuleType
from typing import NamedTuple

import sympy
from jinja2 import Environment, PackageLoader, StrictUndefined

from orbitq.codegen.function import Function, object_name
from orbitq.codegen.plans.checked import Checked, local_names
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.signature import EDGE_SLACK, size_of
from orbitq.codegen.targets.python import WIDTH, CodePrinter, as_tuple, bracketed, docstring_text, wrapped
from orbitq.codegen.targets.runtime_copy import copied_runtime, shared_runtime
from orbitq.codegen.targets.wiring import Wiring
from orbitq.derive.algebra.kinds import Symbol
from orbitq.derive.algebra.printing import Printer, show
from orbitq.derive.parts.sheet import needed_definitions

_RETURNS = {"complex": "_Number", "roots": "list[tuple[float, bool]]"}
_CHECKERS = {True: "_positive", False: "_unsigned"}
_MOST_SHOWN = 900
"""A docstring refers to a formula of more characters, and does not repeat it."""


def environment() -> Environment:
    templates = Environment(
        loader=PackageLoader("orbitq.codegen"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    filters: dict[str, Callable[..., str]] = {"show": show, "repr": repr, "wrapped": wrapped, "tuple": as_tuple}
    templates.filters |= filters
    templates.globals["bracketed"] = bracketed
    return templates


def names_in(formula: Checked, parameters: dict[Symbol, str], reserved: Iterable[str]) -> dict[Symbol, str]:
    """What code calls each of its arguments and steps."""
    own = local_names([*formula.leading, *formula.steps], [*parameters.values(), *reserved])
    return parameters | own


def shown(name: str, formula: Checked, plan: Plan) -> list[str]:
    """A closed form in the model's own notation, for a docstring or a comment. None of it if it is long."""
    values, parts = formula.request.written
    names = names_in(formula, {}, [*plan.signature.names, name])
    names |= local_names((part for part in parts if part not in names), [*plan.signature.names, *names.values()])
    printer = Printer("^", names)
    lines = [f"{name} = {', '.join(map(printer, values))}"]
    lines += [f"{names[part]} = {printer(own)}" for part, own in needed_definitions(parts, values).items()]
    return lines if sum(map(len, lines)) <= _MOST_SHOWN else []


def documentation(plan: Plan, function: Function) -> list[str]:
    """The lines that show its formula."""
    left = f"{function.name}({function.argument})" if function.argument else function.name
    lines = [f"{left} = {function.formula}"] if function.formula else []
    if function.closed in plan.formulas and not function.call and not function.orders:
        closed = shown(left, plan.formulas[function.closed], plan)
        lines = closed or [*lines, "Its closed form is among the formulas."]
    if function.orders:
        for orders, name in function.orders.items():
            left = f"{function.name}({', '.join(map(str, orders))})"
            lines += shown(left, plan.formulas[name], plan)[: 9 if len(orders) == 1 else 0]
        lines = list(dict.fromkeys(lines)) or ["Their closed forms are among the formulas."]
    return lines


class _Private(NamedTuple):
    """A closed form as the pieces of a function."""

    name: str
    arguments: list[str]
    lines: list[str]


def _closed_object(function: Function) -> str:
    if not function.orders:
        return object_name(function.closed)
    return "_BY_ORDER[_m, _n]" if len(next(iter(function.orders))) == 2 else "_BY_ORDER[_n,]"


class _Module:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.formulas, signature = plan, plan.formulas, plan.signature
        self.names = {sympy.Symbol(name): code for name, code in signature.names.items()}
        self.arguments = [signature.names[name] for name in signature.arguments]
        ordered = dict.fromkeys(
            name for name in (*signature.arguments, *signature.keywords) if name in signature.keywords
        )
        self.keywords = [signature.names[name] for name in ordered]

    def private(self, name: str, formula: Checked) -> _Private:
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
        return _Private(name, [*(names[symbol] for symbol in formula.leading), *self.arguments], lines)

    def argument(self, function: Function) -> str:
        """A parameter keeps its keyword, and the argument gives way."""
        name = function.argument
        while name in self.keywords:
            name += "_"
        return name

    def filling(self, function: Function) -> str:
        """The call that completes and checks the parameters."""
        is_lazy = self.plan.signature.sound and not function.call
        unread = [f"{_closed_object(function)}.unread"] if is_lazy else []
        return bracketed("_p = _parameters", [*self.keywords, *unread], indent=4)

    def body(self, function: Function) -> str:
        given = self.keywords if self.plan.signature.is_plain else ["*_p"]
        argument = self.argument(function)
        first = [f"_either({argument!r}, {argument}, x)" if function.argument in ("u", "z") else argument] * bool(
            argument
        )
        start = function.call.python if function.call else f"{_closed_object(function)}.at("
        callee, _, inside = start.partition("(")
        return bracketed(f"return {callee}", [*filter(None, [inside.rstrip(", ")]), *first, *given], indent=4)


def render(plan: Plan, target: str = "numpy", *, shared: bool = False) -> str:
    """A `shared` module imports the runtime from orbitq. Any other holds a copy of what it needs."""
    module, signature, templates = _Module(plan), plan.signature, environment()
    code_of = CodePrinter(module.names)
    templates.filters |= {"code": code_of, "text": docstring_text, "annotated": "{}: _Number".format}
    templates.tests["uses_one"] = lambda code: bool(re.search(r"\bone\b", code))
    context = vars(plan) | {
        "module": module,
        "documentation": partial(documentation, plan),
        "names": signature.names,
        "returns": _RETURNS,
        "checkers": {c.expression.name: _CHECKERS[c.strict] for c in signature.conditions if c.expression.is_Symbol},
        "floors": {edge: f"-{EDGE_SLACK} * ({code_of(size_of(edge))})" for edge in signature.edges},
        "privates": [module.private(*pair) for pair in plan.formulas.items()],
        "public_formulas": {name for function in plan.functions for name in (function.name, *function.formulas)},
        "constants": {name: repr(float(value)) for name, value in signature.defaults.items() if value.is_number},
        "wiring": list(Wiring(plan, compiled=target == "numba").statements()),
    }
    template = templates.get_template("module.py.jinja")
    code = re.sub(r'(?s)""".*?(?<!\\)"""', "", template.render(context, imports="", runtime=""))
    public = [function.name for function in plan.functions]
    imports, runtime = (shared_runtime(code), "") if shared else copied_runtime(code, public)
    return re.sub(r"\n{4,}", "\n\n\n", template.render(context, imports=imports, runtime=runtime)).rstrip() + "\n"


def load_source(source: str) -> ModuleType:
    """Import generated source without a file."""
    module = ModuleType("orbitq_generated")
    exec(compile(source, "<generated by orbitq>", "exec"), module.__dict__)
    return module
