"""`Checked`: a closed form as straight code, with the checks under which it exists and doubles are enough for it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
import sympy

from orbitq.codegen.plans.rounding import BUDGET, DECADES, Error, Loss, Rounding
from orbitq.codegen.plans.samples import Samples
from orbitq.codegen.plans.signature import Condition, Signature, Size
from orbitq.derive.algebra.kinds import Formula, Point, Symbol
from orbitq.derive.algebra.printing import is_divisor
from orbitq.derive.algebra.tidy import length
from orbitq.derive.parts.sheet import needed_definitions

_LONGEST_LINE = 45
_MOST_REPEATS = 12
"""A power that stands more often than this in a formula gets a name."""
_WIDEST, _LEAST_DECADES = 290, 7


class Written(NamedTuple):
    """Values, after the named parts that they use."""

    values: tuple[Formula, ...]
    parts: Mapping[Symbol, Formula] = {}


class Requirement(NamedTuple):
    """Unless the condition holds, there is no value, and `refusal` says why."""

    condition: Condition
    refusal: str


class Check(NamedTuple):
    """`times * left op right`. Wider numbers than doubles may raise `times` if it is set."""

    left: Formula
    op: str
    right: Formula = sympy.S.Zero
    times: int = 0


@dataclass(frozen=True)
class Checked:
    """It takes `leading` and then the parameters. Its first checks go with the `refusals`.

    No step overflows or underflows while each argument is 0 or within `decades` of 1.
    """

    leading: tuple[Symbol, ...]
    steps: Point
    values: tuple[Formula, ...]
    checks: tuple[Check, ...]
    refusals: tuple[str, ...]
    decades: int
    request: "Request"

    @property
    def expressions(self) -> list[Formula]:
        """All that it evaluates."""
        return [*self.steps.values(), *self.values, *_sides_of(self.checks)]

    @cached_property
    def anywhere(self) -> "Checked":
        """The same with no sum taken to keep its sign, for a wide type that has no more precise fallback.

        That type adds a few doubles exactly, as in `1 - p - q`.
        """
        exact = [sign * edge for edge in self.request.signature.edges for sign in (1, -1)]
        return _checked(replace(self.request, samples=self.request.samples.where([], 0), exact_sums=exact))


@dataclass(frozen=True)
class Request:
    """Of a `loose` value only the divisors are checked: its error counts against the size of its terms.

    `room` is the decades that the values may span. Where one of `switches` is zero the formula need not hold.
    """

    written: Written
    signature: Signature
    samples: Samples
    others: Sequence[Written] = ()
    leading: tuple[Symbol, ...] = ()
    requirements: Sequence[Requirement] = ()
    switches: Sequence[Formula] = ()
    inexact: Mapping[Symbol, float] = field(default_factory=dict)
    loose: bool = False
    room: int = _WIDEST
    exact_sums: Sequence[Formula] = ()

    def checked(self) -> Checked:
        """As it is `written`, unless doubles serve one of the `others` at more of the samples."""
        forms = [_checked(replace(self, written=written)) for written in (self.written, *self.others)]
        shares = [_share_served(form) for form in forms] if self.others else [1.0]
        return next(form for form, share in zip(forms, shares, strict=True) if share >= max(shares) - 0.015)


def _with_names(parts: Mapping[Symbol, Formula], formulas: Sequence[Formula]) -> tuple[Point, list[Formula]]:
    """Sums that recur, that hold a subtraction, or that would make a long line, become parts of their own."""
    counts = Counter(part for whole in (*parts.values(), *formulas) for part in sympy.preorder_traversal(whole))
    steps: Point = {}
    names: dict[Formula, Formula] = {}

    def inside(formula: Formula) -> Formula:
        if not formula.args or formula.func is sympy.Piecewise:
            return formula
        args = [named(arg) for arg in formula.args]
        while length(formula.func(*args)) > _LONGEST_LINE and length(longest := max(args, key=length)) > 8:
            args[args.index(longest)] = step(longest)
        return formula.func(*args)

    def step(formula: Formula) -> Symbol:
        steps[name := sympy.Dummy("c")] = formula
        return name

    def named(formula: Formula) -> Formula:
        if formula not in names:
            own = inside(formula)
            is_mixed = formula.is_Add and any(term.could_extract_minus_sign() for term in formula.args)
            is_costly = formula.func in (sympy.exp, sympy.Min, sympy.Max) or (
                formula.is_Pow and not formula.exp.is_Rational
            )
            is_power = formula.is_Pow and formula.exp.is_Integer and formula.exp > 1
            recurs = counts[formula] > 1 if formula.is_Add else is_power and counts[formula] > _MOST_REPEATS
            names[formula] = step(own) if is_mixed or is_costly or recurs else own
        return names[formula]

    for name, formula in parts.items():
        steps[name] = inside(formula)
    return steps, list(map(named, formulas))


def _checked(request: Request) -> Checked:
    """An exact difference needs no check, but may be tiny. Its high powers would leave the inputs too little range."""
    first = _analysed(request, trusts_differences=True)
    return first if first.decades >= _LEAST_DECADES else _analysed(request, trusts_differences=False)


def _analysed(request: Request, *, trusts_differences: bool) -> Checked:
    signature, (values, parts) = request.signature, request.written
    arguments = set(map(sympy.Symbol, signature.arguments))
    signs = {c.expression: c.strict for c in signature.conditions if c.expression in arguments}
    positive = {symbol: sympy.Dummy(positive=True) for symbol, strict in signs.items() if strict}
    required = [one for one in request.requirements if not one.condition.expression.xreplace(positive).is_positive]
    of_domain = [
        c for c in signature.conditions if c.expression.free_symbols <= arguments and c.expression not in signs
    ]
    margins = [one.condition.expression for one in required]
    steps, named = _with_names(parts, [*values, *margins])
    values, margins = tuple(named[: len(values)]), named[len(values) :]

    rounding = Rounding(steps, {*signs, *request.leading}, request.samples.few(steps, margins), request.inexact)
    rounding.trusts_differences, rounding.exact_sums = trusts_differences, request.exact_sums
    for formula in named:
        rounding.need(formula, whole=formula in margins or not request.loose)
    errors = [rounding.sized(value)[1] if request.loose else rounding.relative(value) for value in values]
    errors += [rounding.relative(margin) for margin in margins]
    accuracy = _thresholds(errors)

    checks = [Check(m, ">" if one.condition.strict else ">=") for m, one in zip(margins, required, strict=True)]
    bodies = {body: name for name, body in steps.items()}
    checks += [Check(bodies.get(c.expression, c.expression), ">" if c.strict else ">=") for c in of_domain]
    checks += [Check(bodies.get(switch, switch), "!=") for switch in request.switches]
    implied = {check.left for check in (*checks, *accuracy) if check.op != "!="}
    checks += [Check(formula, ">=") for formula in rounding.signs if formula not in implied]
    for formula in rounding.ranges:
        checks += [Check(formula, op, sympy.Float(f"1e{n}")) for op, n in ((">", -DECADES), ("<", DECADES))]
    checks += accuracy
    needed = needed_definitions(steps | rounding.steps, [*values, *_sides_of(accuracy)])
    spare = {name: body for name, body in steps.items() if name not in needed}
    checks = [_as_comparison(check, spare.get(check.left)) for check in checks]
    shared = _shared_sums(values, checks)
    values = tuple(value.xreplace(shared) for value in values)
    checks = [check._replace(left=shared.get(check.left, check.left)) for check in checks]
    used = [*values, *_sides_of(checks)]
    whole = named if request.room < _WIDEST else [side for formula in named for side in _sides(formula)]
    decades = rounding.reach(whole, request.room)
    refusals = tuple(one.refusal for one in required)
    steps = needed_definitions(steps | rounding.steps | {name: own for own, name in shared.items()}, used)
    return Checked(request.leading, steps, values, tuple(checks), refusals, decades, request)


def _shared_sums(values: Iterable[Formula], checks: Iterable[Check]) -> dict[Formula, Symbol]:
    """A name for each sum that a value holds and a check compares, so that it is evaluated once."""
    sums = [check.left for check in checks if check.left.is_Add]
    return {own: sympy.Dummy("c") for own in sums if any(own in sympy.preorder_traversal(value) for value in values)}


def _sides(formula: Formula) -> tuple[Formula, Formula]:
    """Its last step divides one by the other. If that overflows it shows, and if it underflows no digit is due."""
    below, above = sympy.sift(sympy.Mul.make_args(formula), is_divisor, binary=True)
    return sympy.Mul(*above), sympy.Mul(*below)


def _sides_of(checks: Iterable[Check]) -> list[Formula]:
    return [side for check in checks for side in (check.left, check.right)]


def _as_comparison(check: Check, difference: Formula | None) -> Check:
    """`a > b` for `a - b > 0`, where nothing else needs the difference."""
    if difference is None or not difference.is_Add or len(difference.args) != 2 or check.right != 0:
        return check
    minus, plus = sympy.sift(difference.args, lambda term: term.could_extract_minus_sign(), binary=True)
    return Check(plus[0], check.op, -minus[0]) if len(plus) == 1 else check


def _thresholds(errors: Iterable[Error]) -> list[Check]:
    least: dict[Loss, int] = {}
    for units, weight, losses in errors:
        adds_up = sum(losses.values()) <= 1.001 * weight  # then each loss gets an equal share of the budget
        for loss, own in losses.items():
            threshold = (BUDGET - units) / (own * len(losses) if adds_up else weight)
            least[loss] = min(least.get(loss, BUDGET), max(int(threshold), 1))
    return [Check(below, ">=", above, times) for (above, below), times in least.items()]


def _share_served(form: Checked) -> float:
    margins = [check.left - check.right for check in form.checks[: len(form.refusals)]]
    at = form.request.samples.few({name: f.replace(Size, sympy.Abs) for name, f in form.steps.items()}, margins)
    holds = at(form.values[0]) == at(form.values[0])
    for left, _, right, times in form.checks:
        if times:
            holds = holds & (times * at(left.replace(Size, sympy.Abs)) >= at(right.replace(Size, sympy.Abs)))
    return float(np.mean(holds)) if np.size(holds) else 0.0


def local_names(steps: Iterable[Symbol], taken: Iterable[str]) -> dict[Symbol, str]:
    """A distinct name for each step. Plain parts are numbered as they come."""
    used, names = set(taken), {}
    for step in steps:
        stem = step.name.removeprefix("size_of_")
        is_size, is_plain = stem != step.name, stem.rstrip("0123456789") == "c"
        options = (
            (f"{'m' if is_size else 'c'}{k}" for k in count(1)) if is_plain else (step.name + "_" * k for k in count())
        )
        names[step] = next(name for name in options if name not in used)
        used.add(names[step])
    return names
