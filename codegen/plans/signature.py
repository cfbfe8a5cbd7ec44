"""The parameters of a generated module: its keywords, their defaults and their domain."""

import keyword
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy

from orbitq.derive.algebra.convert import to_condition
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.algebra.numeric import numeric
from orbitq.derive.markov.chain import Roles, SymbolicChain
from orbitq.derive.parts.sheet import needed_definitions
from orbitq.language.chains.chain import Chain
from orbitq.language.chains.explore import build_chain
from orbitq.language.chains.moves import Phase
from orbitq.language.errors import ModelError
from orbitq.language.expressions.evaluate import Real
from orbitq.language.expressions.values import dependency_order
from orbitq.language.model import Model
from orbitq.language.parameters import Parameters

_SLACK = sympy.Rational(1, 10**14)
"""Floats that should sum to 1 may miss it by this much."""

EDGE_SLACK = 3e-16
"""A sum such as `1 - p - q` may be below 0 by this share of its terms. The runtime then makes it 0."""

_RESERVED = frozenset({"x", "i", "np", "one", *keyword.kwlist})
_NO_MEASURE = """
    orbit_pmf orbit_mean orbit_variance erlang_bound deterministic_palm_bound
    abs all bool cache dict enumerate float int len list localcontext max min object range reversed set sorted str sum
    tuple zip
"""
"""A measure of one of these names has always had an underscore after it, and programs rely on that."""


Size = sympy.Function("abs")


def identifiers(names: Iterable[str], reserved: Collection[str] = ()) -> dict[str, str]:
    """A distinct Python name for each: `lambda_` for `lambda`. A name that is fine keeps its spelling."""
    wanted = list(names)

    def is_fine(name: str) -> bool:
        return name not in {*_RESERVED, *reserved} and name[0] != "_" and unicodedata.is_normalized("NFKC", name)

    chosen = {name: name for name in wanted if is_fine(name)}
    for name in wanted:
        if name not in chosen:
            safe = unicodedata.normalize("NFKC", "p" + name if name[0] == "_" else name)
            while not is_fine(safe) or safe in chosen.values():
                safe += "_"
            chosen[name] = safe
    return {name: chosen[name] for name in wanted}


def function_names(measures: Iterable[str], taken: Collection[str] = ()) -> dict[str, str]:
    """The name of each measure's function."""
    words = {name: "".join(c if f"a{c}".isidentifier() else "_" for c in name) for name in measures}
    words = {
        name: word if word.isidentifier() and word[0].islower() else f"measure_{word}" for name, word in words.items()
    }
    safe = identifiers(dict.fromkeys(words.values()), reserved=[*_NO_MEASURE.split(), *taken])
    functions: dict[str, str] = {}
    for name, word in words.items():
        functions[name] = safe[word] + (f"_{len(functions)}" if safe[word] in functions.values() else "")
    return functions


def measure_keys(measures: Iterable[str]) -> dict[str, str]:
    """The name of each measure's closed form. It is ASCII, and differs from the others in capitals too."""
    keys: dict[str, str] = {}
    for k, name in enumerate(measures, 1):
        keys[name] = f"measure_{name}" if re.fullmatch("[a-z][a-z0-9_]*", name) else f"measure{k}"
    return keys


class Condition(NamedTuple):
    """`expression` must be positive, or if not `strict`, at least zero."""

    expression: Formula
    strict: bool


@dataclass(frozen=True)
class Signature:
    """A caller gives `keywords`, and the formulas take `arguments`. Each default uses only those before it.

    The default of an argument in `sound`, such as a high moment, is worked out and checked only where it is read.
    """

    keywords: list[str]
    arguments: list[str]
    defaults: dict[str, Formula]
    conditions: list[Condition]
    fixed: dict[str, Formula]
    sound: Sequence[str] = ()

    @property
    def names(self) -> dict[str, str]:
        return identifiers(dict.fromkeys([*self.keywords, *self.arguments]))

    @property
    def signs(self) -> list[str]:
        """How each argument must compare with 0, if at all."""
        strict = {c.expression.name: c.strict for c in self.conditions if c.expression.is_Symbol}
        return [{True: ">", False: ">=", None: ""}[strict.get(name)] for name in self.arguments]

    @property
    def is_plain(self) -> bool:
        """Whether the formulas take just the keywords, none of which follows from the others."""
        return set(self.keywords) == set(self.arguments) and all(one.is_number for one in self.defaults.values())

    @cached_property
    def edges(self) -> dict[Formula, tuple[int, ...]]:
        """The sums that may be 0 and that floats round, such as `1 - p - q`: the constant and each coefficient."""
        symbols, found = list(map(sympy.Symbol, self.arguments)), {}
        for expression, strict in self.conditions:
            terms = expression.as_coefficients_dict()
            constant = terms.pop(sympy.S.One, sympy.S.Zero)
            is_sum = all(term in symbols and abs(times) == 1 for term, times in terms.items())
            if is_sum and not strict and len(expression.args) > 2 and constant.is_Integer and abs(constant) < 2**31:
                found[expression] = (int(constant), *(int(terms.get(symbol, 0)) for symbol in symbols))
        return found

    def unread(self, formulas: Iterable[Formula]) -> list[str]:
        """The `sound` arguments whose defaults neither these formulas nor the other conditions rest on."""
        defaults = {sympy.Symbol(name): default for name, default in self.defaults.items()}
        compound = [expression for expression, _ in self.conditions if not expression.is_Symbol]
        others = [default for symbol, default in defaults.items() if symbol.name not in self.sound]
        read = {symbol.name for symbol in needed_definitions(defaults, [*formulas, *compound, *others])}
        spare = [name for name in self.sound if name not in read and not self.defaults[name].is_number]
        # A keyword that is no argument gives the result its shape only through the defaults that use it.
        kept = needed_definitions(defaults, [sympy.Symbol(name) for name in self.arguments if name not in spare])
        shaping = {symbol.name for name in spare for symbol in self.defaults[name].free_symbols}
        return spare if shaping <= {*self.arguments, *map(str, kept)} else []

    def allows(self, values: Mapping[str, Real]) -> bool:
        """Whether the conditions hold. One on a name that has no value here is passed over."""
        known = (c for c in self.conditions if {symbol.name for symbol in c.expression.free_symbols} <= values.keys())
        margins = ((numeric(expression, values, {}), strict) for expression, strict in known)
        return all(margin > 0 or (margin == 0 and not strict) for margin, strict in margins)


def size_of(edge: Formula) -> Formula:
    """The sum of the sizes of its terms."""
    return sympy.Add(*(abs(term) if term.is_number else Size(*term.free_symbols) for term in edge.args))


def defaults_of(parameters: Parameters, roles: Roles, wanted: Collection[str]) -> dict[str, Formula]:
    order = dependency_order(parameters.definitions, "parameters")
    return {name: roles.bind(roles.rate(parameters.definitions[name])) for name in order if name in wanted}


def conditions_of(relations: Iterable[Formula], known: Collection[str]) -> Iterator[Condition]:
    for relation in relations:
        if relation.is_Relational and {symbol.name for symbol in relation.free_symbols} <= set(known):
            if relation.rel_op == "==":
                gaps = (sign * sympy.expand(relation.lhs - relation.rhs) for sign in (1, -1))
                yield from (Condition(gap + _SLACK, strict=False) for gap in gaps if gap != 0)
            else:
                yield Condition(relation.gts - relation.lts, strict=relation.rel_op in "<>")


def with_slack(formula: Formula, second_moment: Formula) -> Formula:
    """Floats of a deterministic time may put its second moment a rounding below the squared mean."""
    is_due = second_moment.is_Symbol and formula != second_moment
    return formula.xreplace({second_moment: second_moment * (1 + _SLACK)}) if is_due else formula


def requirements_of(model: Model, roles: Roles) -> list[Formula]:
    return [roles.bind(to_condition(need.condition).xreplace(roles.formulas())) for need in model.requirements]


def chain_signature(symbolic: SymbolicChain, assumptions: Iterable[Formula], also: Collection[str] = ()) -> Signature:
    """The formulas take the parameters of the rates and `also`, and a limit's parameter even if it is set."""
    model, domain, roles = symbolic.model, symbolic.domain, symbolic.roles
    limits = set(model.limits.values()) - roles.sizing.keys()
    free = [name for name in symbolic.free if name not in symbolic.actual.parameters.infinite]
    used = set(symbolic.in_rates) & set(free) | limits
    arguments = [name for name in model.defaults if name in used]
    arguments += [name for name in free if name in also and name not in used]
    known = dict.fromkeys([*free, *arguments])

    def may_vanish(name: str) -> bool:
        """Whether the model is still a sound queue when this parameter is zero, and no new phase then lasts."""
        if name not in symbolic.in_rates or name in limits:
            return name not in symbolic.in_rates
        inside = {other: symbolic.chain.parameters.values[other] for other in free}
        try:
            chain = build_chain(model, symbolic.at({**inside, name: 0}))
        except ModelError:
            return False
        return chain.top == symbolic.chain.top and _lasting(chain) <= _lasting(symbolic.chain)

    unsigned = [name for name in known if sympy.Symbol(name) not in domain.signed]
    found = [Condition(sympy.Symbol(name), not may_vanish(name)) for name in unsigned]
    relations = [*(c >= 0 for c in domain.constraints), *assumptions, *requirements_of(model, roles)]
    found += conditions_of(relations, known)
    defaults = defaults_of(symbolic.actual.parameters, roles, known)
    return Signature(free, arguments, defaults, distinct(found), roles.formulas())


def _lasting(chain: Chain) -> set[Phase]:
    """The phases that recur at a large orbit."""
    classes = chain.far_classes(chain.far_moves) if chain.top is None else []
    return {chain.phases[phase] for phases in classes for phase in phases}


def distinct(conditions: Iterable[Condition]) -> list[Condition]:
    strict: dict[Formula, bool] = {}
    for expression, is_strict in conditions:
        strict[expression] = is_strict or strict.get(expression, False)
    return [Condition(*pair) for pair in strict.items()]
