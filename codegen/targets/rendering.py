"""A plan as Python source."""

import re
from collections.abc import Callable
from functools import partial
from types import ModuleType

from jinja2 import Environment, PackageLoader, StrictUndefined

from orbitq.codegen.function import Function
from orbitq.codegen.plans.checked import Checked, local_names
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.signature import EDGE_SLACK, size_of
from orbitq.codegen.targets.module import Module, names_in
from orbitq.codegen.targets.python import CodePrinter, as_tuple, bracketed, docstring_text, wrapped
from orbitq.codegen.targets.runtime_copy import copied_runtime, shared_runtime
from orbitq.codegen.targets.timed import TimedModule, shown_parts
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


def shown(name: str, formula: Checked, plan: Plan) -> list[str]:
    """A closed form in the model's own notation, for a docstring or a comment. None of it if it is long."""
    values, parts = formula.request.written
    names = names_in(formula, {}, [*plan.signature.names, name])
    names |= local_names((part for part in parts if part not in names), [*plan.signature.names, *names.values()])
    printer = Printer("^", names)
    lines = [f"{name} = {', '.join(map(printer, values))}"]
    lines += [f"{names[part]} = {printer(own)}" for part, own in needed_definitions(parts, values).items()]
    return lines if sum(map(len, lines)) <= _MOST_SHOWN else []


def _of_parts(plan: Plan, function: Function, left: str) -> list[str]:
    if function.orders:
        return ["Their closed forms are among the formulas."]
    lines = shown_parts(left, plan.chains[function.closed]) if function.closed in plan.chains else []
    return lines if sum(map(len, lines)) <= _MOST_SHOWN else ["Its closed form is among the formulas."]


def documentation(plan: Plan, function: Function) -> list[str]:
    """The lines that show its formula."""
    left = f"{function.name}({function.argument})" if function.argument else function.name
    lines = [f"{left} = {function.formula}"] if function.formula else []
    if function.closed in plan.formulas and not function.call and not function.orders:
        closed = shown(left, plan.formulas[function.closed], plan)
        lines = closed or [*lines, "Its closed form is among the formulas."]
    if plan.timing:
        return [*lines, *_of_parts(plan, function, left)]
    if function.orders:
        for orders, name in function.orders.items():
            left = f"{function.name}({', '.join(map(str, orders))})"
            lines += shown(left, plan.formulas[name], plan)[: 9 if len(orders) == 1 else 0]
        lines = list(dict.fromkeys(lines)) or ["Their closed forms are among the formulas."]
    return lines


def render(plan: Plan, target: str = "numpy", *, shared: bool = False) -> str:
    """A `shared` module imports the runtime from orbitq. Any other holds a copy of what it needs."""
    module = (TimedModule if plan.timing else Module)(plan, compiled=target == "numba")
    signature, templates = plan.signature, environment()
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
        "privates": module.privates(),
        "public_formulas": {
            name for function in plan.functions for name in (function.name, *function.formulas, *function.chains)
        },
        "constants": {name: repr(float(value)) for name, value in signature.defaults.items() if value.is_number},
        "wiring": list(module.wiring()),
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
