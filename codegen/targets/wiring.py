"""The statements that hand a module's formulas and tables to the runtime."""

from collections.abc import Iterator

import sympy

from orbitq.codegen.function import object_name
from orbitq.codegen.plans.checked import Checked
from orbitq.codegen.plans.limits import GAMMA
from orbitq.codegen.plans.plan import UNSTABLE, Plan
from orbitq.codegen.targets.python import as_tuple

Statement = tuple[str, str, list[str]]
"""A name, what is called to make it, and the arguments."""

_MOST_COMPILED = 8
"""A formula of more values than this gains little from a compiled loop, and is slow to compile."""


class Wiring:
    def __init__(self, plan: Plan, *, compiled: bool) -> None:
        self.plan, self.compiled, self.formulas = plan, compiled, plan.formulas

    def _object(self, formula: str) -> str:
        return object_name(formula) if formula in self.formulas else "None"

    def _closed(self, name: str, formula: Checked) -> Statement:
        domain = "_DOMAIN"
        if formula.leading and formula.leading[0] in self.plan.variables:
            domain += f".along({formula.leading[0].name[0]!r})"
        elif formula.leading:
            domain = f"_Domain(('>=',) * {len(formula.leading)} + _DOMAIN.signs, edges=_DOMAIN.edges)"
        arguments = [f"_{name}", domain, f"1e{max(formula.decades, 0)}"]
        arguments += [as_tuple(map(repr, formula.refusals), 4, "refusals=")] * bool(formula.refusals)
        arguments += [f"count={len(formula.values)}"] * (len(formula.values) > 1)
        exponents = (power.exp for one in formula.expressions for power in one.atoms(sympy.Pow))
        arguments += ["has_powers=True"] * any(n.is_Rational and abs(n.p) > 2 for n in exponents)
        if unread := self.plan.unread(name):
            arguments.append(as_tuple((repr(self.plan.signature.names[one]) for one in unread), 4, "unread="))
        arguments += ["loop=_compiled_loop"] * (self.compiled and len(formula.values) <= _MOST_COMPILED)
        return object_name(name), "_Closed", arguments

    def _process(self, table: str) -> Statement:
        arguments = [f"_Moves(_{table.upper()}_MOVES)", self._object(f"{table}_rates"), self._object(f"{table}_slopes")]
        return f"_{table.upper()}_PROCESS", "_Process", arguments + ["_compiled_rows"] * self.compiled

    def _place(self, limit: str) -> str:
        return str(self.plan.signature.arguments.index(self.plan.limits[limit]))

    def _slow_retrials(self) -> Iterator[Statement]:
        plan, sigma = self.plan, self._place("slow_retrial")
        if "slow" in plan.tables:
            yield self._process("slow")
        process = "_SLOW_PROCESS" if "slow" in plan.tables else "None"
        reader = "None" if "slow_slopes" not in plan.closed else "_compiled_reader" if self.compiled else "_read_table"
        yield "_MOTION", "_Motion", [process, *map(self._object, ("drift", "diffusion", "phase_law")), reader]
        yield "_ROOTS", "_Roots", ["_MOTION", "_DOMAIN", *map(self._object, ("fixed_point", "gaussian_variance"))]
        yield "_DIFFUSION_LAW", "_DiffusionLaw", ["_ROOTS", sigma]

    def _heavy_load(self) -> Iterator[Statement]:
        plan, t = self.plan, self.plan.limits["heavy_load"]
        unstable = f"{UNSTABLE}: {t} is not {'below' if plan.raises_load else 'above'} its critical value"
        closed = f"[{', '.join(map(object_name, GAMMA))}]" if "critical" in plan.closed else "[]"
        arguments = ["_DOMAIN", repr(unstable), closed]
        if "far" in plan.tables:
            yield self._process("far")
            refusal = repr(f"no value of {t} is critical at these values")
            yield "_FAR_ORBIT", "_FarOrbit", ["_FAR_PROCESS", self._place("heavy_load"), str(plan.raises_load), refusal]
            arguments += ["_FAR_ORBIT", self._object("branch"), self._object("switches")]
        yield "_HEAVY_LOAD", "_HeavyLoad", arguments

    def _refined(self) -> Iterator[Statement]:
        plan, otherwise = self.plan, "None"
        if plan.slow and not plan.heavy:
            otherwise = "_DIFFUSION_LAW"
        elif moments := plan.four_moments:
            otherwise = f"_MomentLaw([{', '.join(map(object_name, moments))}])"
        if "series" in plan.tables:
            expansion = [f"_{'Compiled' * self.compiled}Expansion(_SERIES_MOVES)", "_SERIES_TERMS", otherwise]
            yield "_REFINED_LAW", "_RefinedLaw", ["_ROOTS", self._place("slow_retrial"), *expansion]
        else:
            yield "_REFINED_LAW", "", [otherwise]

    def statements(self) -> Iterator[Statement]:
        plan, signature = self.plan, self.plan.signature
        domain = [repr(tuple(signature.signs)), *["_parameters"] * signature.is_plain]
        yield "_DOMAIN", "_Domain", domain + [f"edges={list(signature.edges.values())}"] * bool(signature.edges)
        yield from (self._closed(*pair) for pair in self.formulas.items())
        for function in plan.functions:
            if function.orders:
                pairs = [f"({orders}, {object_name(name)})" for orders, name in function.orders.items()]
                yield "_BY_ORDER", "_by_order", pairs
        if plan.slow:
            yield from self._slow_retrials()
        if plan.heavy:
            yield from self._heavy_load()
        if any(function.name == "refined_pmf" for function in plan.functions):
            yield from self._refined()
        if plan.finite:
            yield self._process("finite")
            yield "_CHAIN", "_FiniteChain", ["_FINITE_PROCESS", "_LEVELS", "_REWARD_MOVES", "_REWARD_RATES"]
