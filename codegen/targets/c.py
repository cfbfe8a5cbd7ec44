"""A plan as C99: a header and a source file."""

from collections.abc import Iterator, Mapping
from importlib.resources import files
from typing import NamedTuple

import sympy

from orbitq.codegen.function import Function
from orbitq.codegen.plans.limits import GAMMA
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.signature import EDGE_SLACK, size_of
from orbitq.codegen.targets.c_arrays import array_arguments, array_body, array_note
from orbitq.codegen.targets.c_chains import LAW_KINDS, c_chains, law_fields
from orbitq.codegen.targets.c_formulas import SIGNS, CFormula, CPrinter, c_formula, c_names, comment_text
from orbitq.codegen.targets.rendering import documentation, environment
from orbitq.derive.algebra.kinds import Point

_OUTPUTS = {"pair": ("a", "b"), "complex": ("re", "im")}
_NOTES = {
    "pair": "Here they are two arrays.",
    "phases": "Here each x has PHASES values, one after another.",
    "complex": "Here its real and imaginary parts are two arrays.",
    "roots": "Here `count` is how many there are, and the first `room` of them are stored.",
}
_START = "Job job = {{0}, NULL, 0, 0, {NULL}};"


class ByColumns(NamedTuple):
    """The twin of a function of the parameters alone."""

    name: str
    body: list[str]


class Entry(NamedTuple):
    """A public function. `loops` are the closed forms that it first runs in a plain loop."""

    name: str
    function: Function
    doc: list[str]
    arguments: list[str]
    loops: list[str]
    body: list[str]
    by_columns: ByColumns | None = None


def function_names_in_c(plan: Plan) -> dict[str, str]:
    """What follows the prefix."""
    return c_names(
        (function.name for function in plan.functions),
        ("defaults", "parameters", "heavy_load", *["law"] * bool(plan.timing)),
    )


def column_names_in_c(plan: Plan) -> dict[str, str]:
    """What follows the prefix in each function's twin by columns, and under "" in the type of the columns."""
    own = function_names_in_c(plan)
    twins = {f.name: f"{own[f.name]}_columns" for f in plan.functions if not f.argument and f.gives == "value"}
    wanted = {"": "columns", **({} if plan.timing else twins)}
    chosen = c_names(wanted.values(), own.values())
    return {name: chosen[twin] for name, twin in wanted.items()}


def _runtime_call(function: Function, key: str) -> str:
    """For the points that a closed form leaves, this is the route that its runtime has for them."""
    if function.call:
        return function.call.c
    if key in ("drift", "diffusion"):
        return f"{key}s("
    if key in GAMMA:
        return f"gamma_part({GAMMA.index(key)}, "
    return f"closed_{'along' if function.argument else 'value'}(&{key.upper()}, "


def _of_parameters(function: Function, loops: list[str]) -> Iterator[str]:
    yield from (_START, "int status = FINE;")
    if function.orders:
        yield "const Closed *formula = NULL;"
        for orders, key in function.orders.items():
            test = _has_orders(function, orders)
            yield f"if ({test}) {{ if (!{key}_loop(p, n, out)) return FINE; formula = &{key.upper()}; }}"
        yield "for (size_t k = 0; k < n && !formula; k++) out[k] = NAN;"
        yield "if (!formula) return NO_VALUE;"
    elif loops:
        yield f"if (!{loops[0]}_loop(p, n, out)) return FINE;"
    call = "closed_value(formula, " if function.orders else _runtime_call(function, function.closed)
    yield "for (size_t k = 0; k < n; k++) {"
    yield from ["    if (!isnan(out[k])) continue;"] * bool(loops)
    yield "    int own = begin(&job, p + k);"
    yield f"    if (!own) own = {call}&job, out + k);"
    yield "    if (own) out[k] = NAN, status = first_fault(status, own);"
    yield "}"


def _of_argument(function: Function, loops: list[str], outputs: tuple[str, ...]) -> Iterator[str]:
    at, size = function.argument, "n * PHASES" if function.gives == "phases" else "n"
    yield from (_START, "int status = begin(&job, p);")
    if loops:
        missed = " + ".join(f"{key}_loop(p, n, {at}, {out})" for key, out in zip(loops, outputs, strict=True))
        yield f"if (!({missed}) && !status) return FINE;"
    cells = " = ".join(f"{output}[k]" for output in outputs)
    yield f"for (size_t k = 0; k < {size}{' && status' * bool(loops)}; k++) {cells} = NAN;"
    if at in ("i", "u"):
        yield f"for (size_t k = 0; k < n && !status; k++) status = isfinite({at}[k]) ? FINE : NO_VALUE;"
    yield f"if (!status) status = {_runtime_call(function, function.closed)}&job, n, {at}, {', '.join(outputs)});"


def _orders(function: Function) -> tuple[str, ...]:
    return ("attempts", "order")[-len(next(iter(function.orders))) :] if function.orders else ()


def _has_orders(function: Function, orders: tuple[int, ...]) -> str:
    return " && ".join(f"{name} == {k}" for name, k in zip(_orders(function), orders, strict=True))


def _by_columns(entry: Entry, prefix: str, formulas: Mapping[str, CFormula]) -> Iterator[str]:
    """The points that the blocks leave go to the function itself, one set at a time."""
    function = entry.function
    yield from ("Loop loop = NULL, by_load = NULL;", "double reach = 1;", "int status = FINE;")
    for orders, key in zip(function.orders or [()], entry.loops, strict=False):
        choice = f"loop = {key}_block, by_load = {key}_by_load, reach = {formulas[key].reach};"
        yield f"if ({_has_orders(function, orders)}) {choice}" if orders else choice
    call = f"{prefix}_{entry.name}({', '.join(['&set', *_orders(function), '1', 'out + k'])})"
    yield "if (!columns) columns = &no_columns;"
    yield "if (!over_columns(loop, by_load, reach, p, columns, n, out)) return FINE;"
    yield "for (size_t k = 0; k < n; k++) {"
    yield "    if (!isnan(out[k])) continue;"
    yield f"    const {prefix}_parameters set = set_at(p, columns, k);"
    yield f"    status = first_fault(status, {call});"
    yield from ("}", "return status;")


def _entry(plan: Plan, function: Function, name: str) -> Entry:
    if function.gives == "array":
        doc = [function.doc, array_note(function), *documentation(plan, function)]
        body = [_START, *array_body(function), "return status;"]
        return Entry(name, function, doc, array_arguments(function), [], body)
    outputs = _OUTPUTS.get(function.gives, ("out",))
    loops = [] if function.call else list(function.orders.values()) or [function.closed]
    if function.gives == "pair" and plan.closed.keys() >= {"drift", "diffusion"}:
        loops = ["drift", "diffusion"]
    arguments = [*(f"int {order}" for order in _orders(function)), "size_t n"]
    arguments += [f"const double *restrict {function.argument}"] * bool(function.argument)
    arguments += [f"double *restrict {output}" for output in outputs]
    if function.gives == "roots":
        arguments = ["size_t room", "double *x", "int *stable", "size_t *count"]
        body = [_START, "int status = begin(&job, p);", "*count = 0;"]
        body.append(f"if (!status) status = {_runtime_call(function, '')}&job, room, x, stable, count);")
    else:
        body = list(_of_argument(function, loops, outputs) if function.argument else _of_parameters(function, loops))
    doc = [function.doc, *filter(None, [_NOTES.get(function.gives)]), *documentation(plan, function)]
    return Entry(name, function, doc, arguments, loops, [*body, "free(job.room);", "return status;"])


def _refined_calls(plan: Plan) -> list[str]:
    """Each stands in where the one before gives no law."""
    if not any(function.name == "refined_pmf" for function in plan.functions):
        return []
    calls = ["series_law("] * ("series" in plan.tables) + ["diffusion_law("] * (not plan.heavy)
    if plan.heavy and plan.four_moments:
        moments = ", ".join(f"&{name.upper()}" for name in plan.four_moments)
        calls.append(f"moment_law((const Closed *const[]){{\n        {moments}}}, ")
    return calls


def _default_arguments(plan: Plan) -> list[float]:
    values: Point = {}
    for name, default in plan.signature.defaults.items():
        values[sympy.Symbol(name)] = default.xreplace(values)
    return [float(values[sympy.Symbol(name)]) for name in plan.signature.arguments]


def _conditions(plan: Plan) -> Iterator[str]:
    """Doubles that should sum to 1 may miss it by a rounding."""
    places = {sympy.Symbol(name): f"in[{k}]" for k, name in enumerate(plan.signature.arguments)}
    code = CPrinter(places, is_wide=True)
    for expression, is_strict in plan.signature.conditions:
        if expression in plan.signature.edges:
            yield f"{code(expression)} >= -{EDGE_SLACK} * ({code(size_of(expression))})"
        elif expression.free_symbols <= places.keys():
            yield f"{code(expression)} {'> 0' if is_strict else '>= 0' if expression.is_Symbol else '>= -DBL_EPSILON'}"


def render_c(plan: Plan, stem: str) -> tuple[str, str]:
    """The header and the source."""
    formulas = {name: c_formula(name, formula, plan.signature) for name, formula in plan.formulas.items()}
    formulas = c_chains(plan) if plan.timing else formulas
    names, templates = function_names_in_c(plan), environment()
    pieces = ["process", *["motion", "roots", "density"] * plan.slow, *["fitted"] * (not plan.finite)]
    pieces += ["series"] * ("series" in plan.tables) + ["heavy"] * plan.heavy + ["finite"] * bool(plan.finite)
    pieces += ["arrays"] * any(function.gives == "array" for function in plan.functions)
    templates.filters["text"] = comment_text
    prefix, twins, entries = c_names([stem])[stem], column_names_in_c(plan), []
    for function in plan.functions:
        entry = _entry(plan, function, names[function.name])
        if twin := twins.get(function.name):
            entry = entry._replace(by_columns=ByColumns(twin, list(_by_columns(entry, prefix, formulas))))
        entries.append(entry)
    context = {
        "plan": plan,
        "stem": stem,
        "prefix": prefix,
        "columns_type": f"{prefix}_{twins['']}",
        "signs": [SIGNS[sign] for sign in plan.signature.signs],
        "fields": c_names(plan.signature.arguments),
        "load": plan.signature.arguments.index(plan.load),
        "laws": law_fields(plan),
        "law_kinds": LAW_KINDS,
        "defaults": _default_arguments(plan),
        "conditions": list(_conditions(plan)),
        "formulas": formulas,
        "most_values": max(max(one.count, one.leading) for one in formulas.values()),
        "gamma": GAMMA,
        "entries": entries,
        "refined": _refined_calls(plan),
        "pieces": pieces,
        "piece": lambda name: files("orbitq.codegen.c_runtime").joinpath(f"{name}.c").read_text(encoding="utf-8"),
    }
    header, source = (templates.get_template(f"module.{suffix}.jinja").render(context) for suffix in "hc")
    return header, source
