"""The formulas of a model with general times as C, on numbers that carry their errors."""

from collections.abc import Iterator, Mapping
from functools import reduce

import sympy
from sympy.core.function import AppliedUndef

from orbitq.codegen.plans.checked import local_names
from orbitq.codegen.plans.in_parts import InParts
from orbitq.codegen.plans.limits import GAMMA
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.runtime.described import NAMED_LAWS
from orbitq.codegen.targets.c_formulas import CFormula, c_names
from orbitq.codegen.targets.python import wrapped
from orbitq.derive.algebra.kinds import Formula, Symbol
from orbitq.derive.algebra.printing import is_divisor

LAW_KINDS = {
    "own_law": "the model's, with no fields",
    **{name: ", ".join(fields) for name, (_, fields) in NAMED_LAWS.items()},
    "moments": "the first moments, and nothing else",
    "transform": "no fields: `transform` gives each derivative to 1e-15",
}
"""The fields of each, in the order of the runtime's enumeration."""

_CALLS = {sympy.exp: "Exp", sympy.log: "Log", sympy.Min: "Min", sympy.Max: "Max", sympy.Pow: "Pow"}
_TAKEN = (
    *_CALLS.values(),
    *["Add", "Ball", "Density", "Div", "Exact", "Law", "Moment", "Mul", "Neg", "Power", "Sqrt", "Sub", "Time"],
    *["Transform", "chosen", "fault", "first", "is_inside", "job", "laws", "out", "scale", "status_"],
)
_CHUNK = 10**15
_HEAD = "LOCAL int {}_parts(const Job *job, Ball first, Ball *out, Ball *scale)"


def law_fields(plan: Plan) -> dict[str, str]:
    """The member of the parameters' struct for each law that a caller may give, by its symbol."""
    free = [symbol for symbol, law in plan.timing.laws.items() if law.takes_moments] if plan.timing else []
    return c_names(free, c_names(plan.signature.arguments).values())


def _nested(function: str, texts: list[str]) -> str:
    return reduce(lambda left, right: f"{function}({left}, {right})", texts)


def _whole(number: int) -> str:
    if abs(number) < _CHUNK:
        return f"Exact({number})"
    high, low = divmod(number, _CHUNK)
    return f"Add(Mul({_whole(high)}, Exact(1e15)), Exact({low}))"


def _code(formula: Formula, names: Mapping[Symbol, str]) -> str:
    def each(parts: list[Formula]) -> list[str]:
        return sorted(_code(part, names) for part in parts)

    if formula.is_Symbol or formula.is_Integer:
        return names[formula] if formula.is_Symbol else _whole(formula.p)
    if formula is sympy.E:
        return "Exp(Exact(1))"
    if formula.is_Add:
        minus, plus = sympy.sift(formula.args, lambda term: term.as_coeff_Mul()[0].p < 0, binary=True)
        return _nested("Sub", [_nested("Add", each(plus) or ["Exact(0)"]), *each([-term for term in minus])])
    if formula.is_Mul or formula.is_Rational or is_divisor(formula):
        number, rest = formula.as_coeff_Mul(rational=True)
        below, above = sympy.sift([one for one in sympy.Mul.make_args(rest) if one != 1], is_divisor, binary=True)
        top = [_whole(number.p)] * (number.p != 1 or not above) + each(above)
        bottom = [_whole(number.q)] * (number.q != 1) + each([one.base**-one.exp for one in below])
        return _nested("Div", [_nested("Mul", side) for side in (top, bottom) if side])
    args = [_code(arg, names) for arg in formula.args]
    if formula.is_Pow and formula.exp.is_Rational and formula.exp.q <= 2:
        base = args[0] if formula.exp.q == 1 else f"Sqrt({args[0]})"
        return base if formula.exp.p == 1 else f"Power({base}, {formula.exp.p})"
    if isinstance(formula, AppliedUndef):
        name = formula.func.__name__
        symbol = name.rstrip("'")
        return f"Transform({names[Symbol(symbol)]}, {len(name) - len(symbol)}, {args[0]})"
    return _nested(_CALLS[formula.func], args) if len(args) > 1 else f"{_CALLS[formula.func]}({args[0]})"


def _statements(plan: Plan, parts: InParts) -> Iterator[str]:
    """A `general` law's declared moments are parameters, and no other law can be given for it."""
    assert plan.timing
    arguments, laws, fields = plan.signature.arguments, plan.timing.laws, list(law_fields(plan))
    readings = {symbol: reading for symbol, reading in parts.readings.items() if symbol.name not in arguments}
    given = c_names([*arguments, *laws], _TAKEN)
    own = local_names([*parts.leading, *readings, *parts.steps], given)
    safe = c_names(own.values(), [*_TAKEN, *given.values()])
    names = {Symbol(name): code for name, code in given.items()} | {symbol: safe[name] for symbol, name in own.items()}

    def code(formula: Formula) -> str:
        return wrapped(_code(formula, names), 4, 90)

    yield "int fault = FINE;"
    yield from (f"const Ball {given[name]} = Exact(job->p[{k}]);" for k, name in enumerate(arguments))
    yield from (f"const Ball {names[symbol]} = first;" for symbol in parts.leading)
    for symbol, law in laws.items():
        numbers = [_code(field, names) for field in law.default.nodes()]
        other = f"job->laws[{fields.index(symbol)}]" if symbol in fields else "NULL"
        default = f"{law.default.name.upper()}, {len(numbers)}, (const Ball[]){{{', '.join(numbers)}}}"
        yield f"const Time {given[symbol]} = chosen({other}, {default}, &fault);"
    yield " ".join(f"(void){name};" for name in ("first", *given.values(), *(names[one] for one in parts.leading)))
    yield from (f"const Ball {names[one]} = {kind.title()}({given[s]}, {k});" for one, (s, kind, k) in readings.items())
    yield from (f"const Ball {names[step]} = {code(line)};" for step, line in parts.steps.items())
    yield from (f"out[{k}] = {code(value)};" for k, value in enumerate(parts.values))
    yield f"*scale = {code(parts.scale or sympy.S.Zero)};"
    for margin in parts.margins:
        yield f"{{ const int status_ = is_inside({code(margin)}); fault = fault ? fault : status_; }}"
    yield "return fault;"


def _entry(plan: Plan, name: str, parts: InParts, *, is_searched: bool) -> Iterator[str]:
    yield f"Ball first = Exact(x), found[{len(parts.values)}], scale;"
    yield from ["if (x > 1) return NO_VALUE;"] * (parts.along == "z")
    if is_searched:
        place = plan.signature.arguments.index(plan.limits["heavy_load"])
        yield f"TRY(nearest_root(far_change_parts, allowed_parts, job, job->p[{place}], {plan.raises_load:d}, &first));"
    yield f"TRY({'allowed' if is_searched and name == 'critical' else name}_parts(job, first, found, &scale));"
    yield from ["if (x == 1) found[0] = Exact(1);"] * (parts.along == "z")
    yield f"return accepted({len(parts.values)}, found, scale, out);"


_BLUR = (
    "Ball found, scale;",
    "TRY(drift_parts(job, Exact(x), &found, &scale));",
    "*out = found.error / REAL_EPSILON;",
    "return FINE;",
)


def _formula(name: str, versions: list[tuple[str, list[str]]], entry: list[str], leading: int, size: int) -> CFormula:
    """It has no version in doubles."""
    narrow = f"INLINE int {name}_double(const double *in, double *out)", ["(void)in, *out = NAN;", "return 0;"]
    chain = f"LOCAL int {name}_chain(const Job *job, real x, real *out)", entry
    return CFormula([*versions, narrow, chain], leading, size, "1")


def c_chains(plan: Plan) -> dict[str, CFormula]:
    """The runtime finds a fixed point with no closed form from the drift, whose error it reads from `drift_blur`."""
    chains, found = plan.chains, {}
    unused = {"change", "far_change", "allowed", *["gaussian_variance"] * ("fixed_point" not in chains)}
    if is_searched := "far_change" in chains:
        helpers = [(_HEAD.format(name), list(_statements(plan, chains[name]))) for name in ("far_change", "allowed")]
        found["critical"] = _formula(
            "critical", helpers, list(_entry(plan, "critical", chains["allowed"], is_searched=True)), 0, 1
        )
    for name, parts in chains.items():
        if name not in unused:
            entry = list(_entry(plan, name, parts, is_searched=is_searched and name in GAMMA))
            versions = [(_HEAD.format(name), list(_statements(plan, parts)))]
            found[name] = _formula(name, versions, entry, int(bool(parts.along)), len(parts.values))
    if plan.slow:
        found["drift_blur"] = _formula("drift_blur", [], list(_BLUR), 1, 1)
    return found
