"""A model's clocks in words, and what the names mean that formulas give to their laws."""

import re
from collections.abc import Iterable, Iterator, Sequence

import sympy
from sympy.core.function import AppliedUndef

from orbitq.blocks import Block, Code, Inline, Math, Source, Text, rewritten, text
from orbitq.derive.algebra.convert import to_condition, to_sympy
from orbitq.derive.algebra.elimination import gather
from orbitq.derive.algebra.printing import show
from orbitq.derive.parts.alphabet import Alphabet
from orbitq.language.clocks import Clock
from orbitq.language.expressions.tree import COMPARISONS, CONNECTIVES, Apply, Node, names
from orbitq.language.kinds import Nested
from orbitq.language.laws.gamma import General
from orbitq.language.model import Model

_PERSONS = ("erlang", "pareto")


def _listed(items: Sequence[Sequence[Inline]], last: str = " and ") -> list[Inline]:
    joints = ["", *[", "] * (len(items) - 2), last][: len(items)]
    return [part for joint, item in zip(joints, items, strict=True) for part in (joint, *item)]


def clock_blocks(model: Model) -> Iterator[Block]:
    """A paragraph for each clock."""
    for name, clock in model.clocks.items():
        parts: list[Inline] = ["The clock ", Code(name), *_running(clock, model)]
        if (paused := to_condition(clock.paused)) != sympy.false:
            parts += [", and is paused while ", Math(paused)]
        if clock.restarts:
            parts += [". It starts afresh at ", *_listed([[Code(own)] for own in clock.restarts], " or ")]
        if clock.offset is not None:
            parts += [". Its first time is ", Math(to_sympy(clock.offset))]
        yield Text([*parts, ". ", *_law(clock, model), "."])


def _running(clock: Clock, model: Model) -> list[Inline]:
    if isinstance(clock.running, str) and model.ranges.get(clock.running) == (0, 1):
        return [" runs while ", Math(f"{clock.running} = 1")]
    if isinstance(clock.running, Apply) and clock.running.op in (*COMPARISONS, *CONNECTIVES):
        return [" runs while ", Math(to_condition(clock.running))]
    return [" always runs"] if clock.running == 1 else [" has ", Math(to_sympy(clock.running)), " timers running"]


def _law(clock: Clock, model: Model) -> list[Inline]:
    name = clock.law.name.replace("_", "-")
    fields: list[list[Inline]] = [
        [f"{key.replace('_', ' ')} ", Math(_field(value))] for key, value in clock.law.fields.items()
    ]
    settings: list[list[Inline]] = [[key, "= ", value] for key, value in fields]
    named = [name.title() if name in _PERSONS else name, ", with ", *_listed(settings)]
    if not clock.is_arbitrary:
        return ["Its law is ", *named]
    transform = Math(f"{clock.symbol}({Alphabet(model).own('s')})")
    if isinstance(clock.law, General):
        return ["Its law is arbitrary, with the transform ", transform, ", the ", *_listed(fields, " and the ")]
    return ["Its law is arbitrary, with the transform ", transform, ". For numbers it is ", *named]


def _field(value: Nested | Node) -> str:
    if isinstance(value, list):
        return f"({', '.join(map(_field, value))})"
    formula = to_sympy(value)
    is_decimal = not names(value) and formula.is_Rational and 10**12 % formula.q == 0
    return f"{float(formula):.15g}" if is_decimal else show(formula).replace("**", "^")


def notation_blocks(model: Model, blocks: Iterable[Block]) -> Iterator[Block]:
    """What the transforms, moments and densities mean, as far as these blocks hold any."""
    used, alphabet = _names_in(blocks) if model.clocks else set(), Alphabet(model)
    s, k = alphabet.own("s"), alphabet.own("k")

    def has_density(clock: Clock) -> bool:
        return any(clock.density_order(name) is not None for name in used)

    def is_used(clock: Clock) -> bool:
        names = {name.rstrip("'") for name in used}
        return any(map(clock.describes, names)) if clock.is_arbitrary else clock.symbol in names

    shown = sorted((item for item in model.clocks.items() if is_used(item[1])), key=lambda item: -item[1].is_arbitrary)
    by_symbol = gather((clock.symbol, [[Code(name)]]) for name, clock in shown)
    if not by_symbol:
        return
    first, *others = by_symbol
    parts = ["For the time of ", *_listed(by_symbol[first]), ", "]
    template = "@ is the Laplace-Stieltjes transform, with primes for its derivatives"
    template += ", and @ is the moment of order @." if shown[0][1].is_arbitrary else "."
    parts += text(template, Math(f"{first}({s})"), Math(f"{first}_{k}"), Math(k)).parts
    if others:
        likewise = [[Math(symbol), " is for ", *_listed(by_symbol[symbol])] for symbol in others]
        parts += [" In the same way, ", *_listed(likewise), "."]
    for clock in [clock for clock in model.clocks.values() if has_density(clock)][:1]:
        template = " The density at time 0 is @, and its derivatives there are @."
        parts += text(template, Math(clock.density_name(0)), Math(f"{clock.density_name(1)}, ...")).parts
    yield Text(parts)


def _names_in(blocks: Iterable[Block]) -> set[str]:
    found: set[str] = set()

    def note(source: Source) -> Source:
        if isinstance(source, str):
            found.update(re.findall(r"\w+", source))
        else:
            found.update(part.name for part in source.atoms(sympy.Symbol, AppliedUndef))
        return source

    for block in blocks:
        rewritten(block, note)
    return found
