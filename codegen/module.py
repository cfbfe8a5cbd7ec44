"""Derived formulas -> the source of a module that needs only NumPy and SciPy."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import sympy
from jinja2 import Environment, PackageLoader, StrictUndefined

from orbitq.codegen.python import CodePrinter, docstring_text, wrapped
from orbitq.codegen.signature import Signature
from orbitq.derive.algebra.elimination import Arc
from orbitq.derive.algebra.field import Field, OverBudgetError
from orbitq.derive.algebra.printing import show
from orbitq.derive.algebra.tidy import Tidy, length
from orbitq.derive.engine import Engine
from orbitq.derive.large_orbit import LargeOrbit
from orbitq.derive.model.errors import NotApplicableError

_LONGEST_FORMULA = 400


@dataclass(frozen=True)
class Plan:
    """What a module will hold. `closed` maps a quantity to its formula; the others are computed."""

    engine: Engine
    signature: Signature
    slow: bool
    heavy: bool
    large: LargeOrbit | None
    closed: dict[str, Any]


def plan_module(engine: Engine) -> Plan:
    slow, heavy = engine.slow_retrial, engine.heavy_load
    try:
        large = engine.expansion.large
    except (NotApplicableError, OverBudgetError):
        large = None
    has_slow = slow.jump_matrices is not None
    has_heavy = heavy.raises_load is not None and large is not None and large.smooth
    if not has_slow and not has_heavy:
        cause = f"there is nothing to generate. Slow retrials: {slow.reasons['drift']}. "
        cause += f"Heavy load: {heavy.reasons['shape']}"
        raise engine.symbolic.declined(cause)

    closed: dict[str, Any] = {}
    if has_slow and _plainly_positive(engine):
        closed |= {name: _in_powers_of_x(engine, getattr(slow, name)) for name in ("drift", "diffusion")}
        if slow.fixed_point is not None and slow.fixed_point.is_rational_function():
            closed["fixed_point"] = slow.fixed_point
    if has_heavy and _is_short(heavy.critical) and _is_short(heavy.shape) and _is_short(heavy.rate):
        closed["gamma"] = sympy.Tuple(heavy.critical, heavy.shape, heavy.rate)
    closed = {name: formula for name, formula in closed.items() if name == "gamma" or _is_short(formula)}
    signature = Signature(engine.symbolic, large.assumptions if large and has_heavy else ())
    return Plan(engine, signature, has_slow, has_heavy, large, closed)


def _is_short(formula: Any) -> bool:
    return formula is not None and length(formula) <= _LONGEST_FORMULA


def _plainly_positive(engine: Engine) -> bool:
    """Whether the domain keeps every rate from turning negative. If not, the elimination checks each."""
    x, domain = engine.scaling.x, engine.symbolic.domain
    factors = {f for arc in engine.scaling.arcs for f in sympy.Mul.make_args(sympy.factor_terms(arc.rate))}
    return all(domain.is_positive(factor) for factor in factors if factor.has(x))


def _in_powers_of_x(engine: Engine, formula: Any) -> Any:
    """A formula in `lambda + x` is shorter, but its terms cancel at a small x."""
    if not _is_short(formula):
        return None
    field = Field([formula])
    try:
        return Tidy(field, engine.symbolic.domain, engine.scaling.x)(field(formula))
    except OverBudgetError:
        return None


def render(plan: Plan) -> str:
    engine, signature = plan.engine, plan.signature
    symbolic = engine.symbolic
    names = {sympy.Symbol(name): code for name, code in signature.names.items()}
    names |= {symbolic.orbit: "x"} | ({engine.scaling.x: "x"} if plan.slow else {})
    code = CodePrinter(names)
    tables = {}
    if plan.slow and not {"drift", "diffusion"} <= plan.closed.keys():
        tables["slow"] = _table(engine.scaling.arcs, plan.large.offsets if plan.large else {})
    switches = _switches(plan) if plan.heavy else []
    if plan.large and plan.heavy and ("gamma" not in plan.closed or switches):
        tables["far"] = _table(plan.large.arcs, {})
    environment = Environment(
        loader=PackageLoader("orbitq.codegen"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "code": code,
        "show": show,
        "text": docstring_text,
        "wrapped": wrapped,
        "repr": repr,
    }
    environment.tests["uses_one"] = lambda formulas: any(re.search(r"\bone\b", code(f)) for f in formulas)
    source = environment.get_template("module.py.jinja").render(
        title=symbolic.model.name,
        plan=plan,
        closed=plan.closed,
        signature=signature,
        names=signature.names,
        constants={n: repr(float(value)) for n, value in signature.defaults.items() if value.is_number},
        limits=symbolic.model.limits,
        raises_load=engine.heavy_load.raises_load,
        tables=tables,
        switches=switches,
    )
    return re.sub(r"\n{4,}", "\n\n\n", source).rstrip() + "\n"


def _table(arcs: Sequence[Arc], offsets: dict[int, int]) -> dict[str, Any]:
    """The moves as rows of integers, and the distinct rates that they index."""
    phases = {phase: k for k, phase in enumerate(sorted({arc.source for arc in arcs}))}
    rates = {rate: k for k, rate in enumerate(dict.fromkeys(arc.rate for arc in arcs))}
    rows = [
        (
            phases[source],
            phases[target],
            jump,
            jump + offsets.get(target, 0) - offsets.get(source, 0),
            rates[rate],
        )
        for source, target, jump, rate in arcs
    ]
    return {
        "rates": list(rates),
        "rows": [", ".join(map(str, rows[k : k + 4])) for k in range(0, len(rows), 4)],
    }


def _switches(plan: Plan) -> list[Any]:
    """The factors that the domain lets vanish and that stop a fast move, which can change the limit."""
    assert plan.large is not None
    may_vanish = {c.expression for c in plan.signature.conditions if not c.strict}
    may_vanish |= plan.engine.symbolic.domain.signed
    fast = {arc.rate for arc in plan.large.arcs if arc.rate.has(plan.large.level)}
    symbols = set().union(*(rate.free_symbols for rate in fast))
    return sorted((e for e in may_vanish if e.free_symbols <= symbols), key=sympy.default_sort_key)


def load_source(source: str) -> Any:
    """Import generated source without a file."""
    module = ModuleType("orbitq_generated")
    exec(compile(source, "<generated by orbitq>", "exec"), module.__dict__)
    return module
