"""The pieces of Python source that are particular to a model with general times."""

import re
from collections.abc import Iterator

import sympy
from sympy.core.function import AppliedUndef

from orbitq.codegen.function import Function
from orbitq.codegen.plans.checked import local_names
from orbitq.codegen.plans.in_parts import InParts, Reading
from orbitq.codegen.plans.plan import Plan
from orbitq.codegen.plans.signature import identifiers
from orbitq.codegen.plans.timing import OpenLaw
from orbitq.codegen.runtime.described import NAMED_LAWS
from orbitq.codegen.targets.module import Module, Private
from orbitq.codegen.targets.python import CodePrinter, as_tuple, bracketed, wrapped
from orbitq.codegen.targets.wiring import Statement
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.printing import ATOM, Printer
from orbitq.language.laws.law import mapped


class _BallPrinter(CodePrinter):
    """`beta'(s)` is `beta(s, 1)`. Each law is among the names, as a symbol."""

    def call(self, function: str, args: list[Formula]) -> str:
        code = super().call(function, args)
        return re.sub(r"^_(lesser|greater)", f"_ball_{function}", code)

    def other(self, expression: Formula) -> tuple[str, int]:
        if not isinstance(expression, AppliedUndef):
            return super().other(expression)
        name = expression.func.__name__
        order = f", {name.count(chr(39))}" * name.endswith("'")
        return f"{self.names[sympy.Symbol(name.rstrip(chr(39)))]}({self(expression.args[0])}{order})", ATOM


def shown_parts(name: str, parts: InParts) -> list[str]:
    """In the model's own notation."""
    names = local_names(parts.steps, [name])
    printer = Printer("^", names)
    return [
        f"{name} = {', '.join(map(printer, parts.values))}",
        *(f"{names[s]} = {printer(own)}" for s, own in parts.steps.items()),
    ]


class TimedModule(Module):
    comment = "Each gives its values, and the margins within which they exist. beta(s, k) is a k-th derivative."

    def __init__(self, plan: Plan, *, compiled: bool) -> None:
        super().__init__(plan, compiled=compiled)
        assert plan.timing
        self.timing, self.chains = plan.timing, plan.chains
        readings = {reading for parts in self.chains.values() for reading in parts.readings.values()}
        self.moments = {
            s: list(_moment_names(s, readings)) if law.takes_moments else [] for s, law in self.timing.laws.items()
        }
        own = [name for symbol, moments in self.moments.items() for name in (symbol, *moments)]
        self.of_laws = identifiers(own, plan.signature.names.values())
        self.names |= {sympy.Symbol(name): code for name, code in self.of_laws.items()}
        for symbol in (symbol for symbol, law in self.timing.laws.items() if law.is_free):
            self.law_keywords[self.of_laws[symbol]] = "_Law"
            self.law_keywords |= {self.of_laws[name]: "ArrayLike" for name in self.moments[symbol]}

    def _formula(self, name: str, parts: InParts) -> Private:
        own = [symbol for symbol in (*parts.leading, *parts.readings, *parts.steps) if symbol not in self.names]
        names = self.names | local_names(own, [*self.names.values(), "np", "one"])
        code = _BallPrinter(names)
        lines = [f"{names[one]} = {self.of_laws[s]}.{kind}({k})" for one, (s, kind, k) in parts.readings.items()]
        lines += [
            f"{names[step]} = {wrapped(code(own), 4, 100 - len(names[step]))}" for step, own in parts.steps.items()
        ]
        found = [as_tuple((wrapped(code(value), 12, 92) for value in parts.values), 8)]
        found += [as_tuple((wrapped(code(one), 12, 84) for one in parts.margins), 8, "margins=")] * bool(parts.margins)
        found += [] if parts.scale is None else [f"scale={wrapped(code(parts.scale), 8, 90)}"]
        balls = [f"{one}: _Ball" for one in (*(names[symbol] for symbol in parts.leading), *self.arguments)]
        laws = [f"{self.of_laws[symbol]}: _Duration" for symbol in self.timing.laws]
        return Private(
            name, [*balls, *laws, "one: _Ball"], "_Found", [*lines, bracketed("return _Found", found, indent=4)]
        )

    def _default_law(self, symbol: str, law: OpenLaw) -> Private:
        code, (maker, depths) = _BallPrinter(self.names), NAMED_LAWS[law.default.name]
        fields = [str(mapped(code, law.default[field], depth)).replace("'", "") for field, (depth, _) in depths.items()]
        fields += ["{" + ", ".join(f"{k}: {code(moment)}" for k, moment in law.further.items()) + "}"] * bool(
            law.further
        )
        arguments = [f"{name}: _Ball" for name in (*self.arguments, "one")]
        return Private(
            f"law_of_{self.of_laws[symbol]}",
            arguments,
            "_Duration",
            [bracketed(f"return _{maker.__name__}", fields, indent=4)],
        )

    def _description(self, symbol: str, law: OpenLaw) -> str:
        signature = self.plan.signature
        moments = ", ".join(f"{name!r}: {self.of_laws[name]}" for name in self.moments[symbol])
        defaults = {signature.names[name]: signature.defaults[name] for name in law.own}
        own = ", ".join(
            f"{name!r}: ({name}, {float(one) if one.is_number else None})" for name, one in defaults.items()
        )
        arguments = [repr(symbol), self.of_laws[symbol], f"{{{moments}}}", f"{{{own}}}"]
        return bracketed(f"_given[{symbol!r}] = _description_of", arguments, indent=4)

    def _evaluators(self) -> Private:
        lines = [
            "_given = {}",
            *(self._description(symbol, law) for symbol, law in self.timing.laws.items() if law.is_free),
        ]
        lines += [bracketed("_p = _parameters", self.keywords, indent=4), "return _Evaluators(_MODEL, _p, _given)"]
        return Private(
            "evaluators", [f"{name}: _Number" for name in (*self.keywords, *self.law_keywords)], "_Evaluators", lines
        )

    def privates(self) -> list[Private]:
        formulas = [self._formula(*pair) for pair in self.chains.items()]
        return [*formulas, *(self._default_law(*pair) for pair in self.timing.laws.items()), self._evaluators()]

    def filling(self, function: Function) -> str:
        return bracketed("_e = _evaluators", [*self.keywords, *self.law_keywords], indent=4)

    def _given(self) -> list[str]:
        return ["*_e.point"]

    def _callee(self, function: Function) -> tuple[str, str]:
        """What other modules hold as `_ROOTS` and the like is made for each call here, as it rests on the laws."""
        if not function.call and not function.orders:
            return f"_e.chained({function.closed!r}).at", ""
        callee, inside = (
            re.sub(r"\b_([A-Z_]+)\b", lambda own: f"_e.{own[1].lower()}", code) for code in super()._callee(function)
        )
        return callee, inside

    def wiring(self) -> Iterator[Statement]:
        plan, place = self.plan, self.plan.signature.arguments.index
        chains = []
        for name, parts in self.chains.items():
            options = [f"_{name}", *[as_tuple(map(repr, parts.refusals), 8, "refusals=")] * bool(parts.refusals)]
            options += [f"count={len(parts.values)}"] * (len(parts.values) > 1)
            options += [f"leading={len(parts.leading)}"] * bool(parts.leading) + [f"along={parts.along!r}"] * bool(
                parts.along
            )
            chains.append(bracketed(f"{name}=_Chain", options, indent=4))
        yield "_CHAINS", "dict", chains
        laws = ", ".join(f"{symbol!r}: _law_of_{self.of_laws[symbol]}" for symbol in self.timing.laws)
        orders = [f"({orders}, {name!r})" for function in plan.functions for orders, name in function.orders.items()]
        arguments = ["_CHAINS", f"{{{laws}}}", as_tuple(orders, 4, "orders=")]
        read = {name for law in self.timing.laws.values() for name in law.parameters}
        arguments += [f"in_laws={sorted(map(place, read))}"] * bool(read) + ["taped=_by_tape"] * self.compiled
        if plan.slow:
            arguments.append(f"sigma={place(plan.limits['slow_retrial'])}")
        if plan.heavy:
            t = plan.limits["heavy_load"]
            arguments += [f"load={place(t)}", f"load_name={t!r}", f"raises_load={plan.raises_load}"]
        yield "_MODEL", "_TimedModel", arguments


def _moment_names(symbol: str, readings: set[Reading]) -> Iterator[str]:
    """Up to the highest that any formula reads. Two moments are always taken, if only to say what else is needed."""
    for kind, stem, first, least in (("moment", symbol, 1, 2), ("density", f"{symbol}_f", 0, -1)):
        last = max([least, *(one.order for one in readings if one[:2] == (symbol, kind))])
        yield from (f"{stem}{k}" for k in range(first, last + 1))
