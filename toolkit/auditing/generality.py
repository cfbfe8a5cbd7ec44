"""Judge a claim about all values: at several sizes, and on every side of the model's switches."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import Protocol

import sympy

from orbitq.auditing.case import QUICK, Case, Values, rounded
from orbitq.auditing.context import Context
from orbitq.auditing.diagnosis import show
from orbitq.auditing.exploring import crossings, sides
from orbitq.auditing.laws import reads_law, variations
from orbitq.auditing.setting import Sample
from orbitq.auditing.verdict import Verdict
from orbitq.derive.algebra.kinds import Condition
from orbitq.derive.markov.chain import point_of
from orbitq.families.family import Variation
from orbitq.language.errors import NotApplicableError, OrbitqError
from orbitq.language.expressions.evaluate import to_fraction
from orbitq.language.expressions.tree import Node, TooLargeError, apply, names, substitute, walk
from orbitq.numerics.references.reference import Reference
from orbitq.numerics.references.stand_ins import varying
from orbitq.quantities.quantity import SPANS
from orbitq.studies.switches import Side, sign, switches

_SMALL_SIZES = (1, 2, 3, 4)
_LARGEST_SIZE = 60


class CaseJudge(Protocol):
    def judge(self, case: Case) -> Verdict | None:
        """None if the case has nothing to test."""

    def holds(self, case: Case) -> bool | None:
        """A short test, by numbers alone. None if it cannot tell."""


def weakest(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=lambda one: ("refuted", "undecided", "confirmed", "proved").index(one.verdict))


def judge_generally(context: Context, node: Node, judge: CaseJudge, untested: Callable[[], str]) -> Verdict:
    """The weakest verdict of all the cases. `untested` says why none of them had anything to test."""
    used = context.notation.uses(node)
    home = context.case(used)
    sizes = [n for n in sorted(home.counts - home.pinned.keys()) if isinstance(home.parameters.values[n], int)]
    named = [name for name in sizes if name in used]
    judged: list[tuple[Case, Verdict]] = []
    for case, verdict in _verdicts(context, node, judge, home, named):
        if verdict.verdict == "refuted":
            passed = [one for one, found in judged if found.verdict != "undecided" and _sizes([one]) != _sizes([case])]
            notes = [f"It holds in a special case{_sizes(passed)}."] if passed else []
            return replace(verdict, notes=(*verdict.notes, *notes, *_about_the_load(context, case, used)))
        judged.append((case, verdict))
    if not judged:
        return Verdict("undecided", untested())
    found = weakest([verdict for _, verdict in judged])
    if found.verdict == "undecided":
        return found
    if found.verdict == "proved" and home.loose:
        found = Verdict("confirmed", f"at the values of {', '.join(home.loose)} that were tried, {found.detail}")
    if found.verdict == "proved":
        variables = [name for name in SPANS if name != "rho" and name not in context.split(context.at)[1]]
        context.coverage.symbolic = [*home.free, *([home.heavy] if home.load else []), *variables]
    unnamed = [name for name in sizes if name not in used and not names(home.parameters.definitions[name])]
    notes = [note for name in unnamed for note in _beside_the_default(context, used, judge, name)]
    return Verdict(found.verdict, found.detail + _sizes([case for case, _ in judged]), notes=tuple(notes))


def _about_the_load(context: Context, case: Case, used: set[str]) -> list[str]:
    """Papers on general retrial times keep the letter for a load that is not critical at 1."""
    if case.model.clocks and "rho" in used and context.letters.get("rho") == "rho":
        with suppress(NotApplicableError):
            if case.stages.heavy_load.critical is None:
                return [f"rho was read as {case.heavy} over its critical value. Define it if the paper means another."]
    return []


def _verdicts(
    context: Context, node: Node, judge: CaseJudge, home: Case, named: Sequence[str]
) -> Iterator[tuple[Case, Verdict]]:
    """Small sizes are judged in full. Larger ones are tested by numbers, and in full only where that fails."""
    used = context.notation.uses(node)
    small = (case for name in named for case in _resized(context, used, name, _SMALL_SIZES))
    for case in (one for group in ([home], small) for sized in group for one in sides(sized)):
        if (verdict := judge.judge(case)) is None:
            continue
        yield case, verdict
        for other in _beyond_assumptions(context, case) if verdict.verdict == "proved" else ():
            if (there := judge.judge(other)) is not None:
                yield other, there
    limits = [part for switch in context.notation.switches(node) for part in walk(switch) if isinstance(part, int)]
    for name in named:
        larger = {int(home.parameters.number(name)) + 2, 7, *(abs(limit) + 1 for limit in limits)}
        for case in _resized(context, used, name, sorted(n for n in larger if max(_SMALL_SIZES) < n <= _LARGEST_SIZE)):
            with suppress(OrbitqError):
                if judge.holds(case) is False and (verdict := judge.judge(case)) is not None:
                    yield case, verdict


def _resized(context: Context, used: set[str], name: str, sizes: Iterable[int]) -> Iterator[Case]:
    default = context.case(used).parameters.values[name]
    for size in (size for size in sizes if size != default):
        with suppress(OrbitqError):
            if (case := context.case(used, {name: size})).points:
                yield case


def _beside_the_default(context: Context, used: set[str], judge: CaseJudge, name: str) -> list[str]:
    """A claim that does not name a size is about the model's own. Others are tried, to say how far it reaches."""
    default, tested = int(context.case(used).parameters.number(name)), context.coverage.points
    before = len(tested)
    for case in islice(_resized(context, used, name, dict.fromkeys((1, 2, 3, default + 1))), 2):
        with suppress(OrbitqError):
            if judge.holds(case) is False:
                del tested[before:]
                other = f"{name} = {case.pinned[name]}"
                return [
                    f"It does not name {name}, and is judged for the model's {name} = {default}. It fails for {other}."
                ]
    return []


def assumptions(context: Context, case: Case) -> list[Condition]:
    """Those of a case's derivation. They are entered in the scope."""
    assumed: list[Condition] = []
    with suppress(NotApplicableError):
        assumed = [one for one in map(case.tie, case.stages.assumptions) if one.free_symbols]
    context.coverage.assumptions += [" and ".join(map(show, assumed))] if assumed else []
    return assumed


def where_correct(context: Context, case: Case, correct: str) -> str:
    """The right answer that a refutation gives, with its region. Only that region's assumptions stay in the scope."""
    context.coverage.assumptions.clear()
    region = [*map(show, assumptions(context, case)), *(f"{name} > 0" for name in case.dormant)]
    own = [name for name in sorted(case.sizes - context.at.keys()) if not names(case.parameters.definitions[name])]
    region += [f"{name} = {float(case.parameters.number(name)):.12g}" for name in own]
    return f"{correct}, where {' and '.join(region)}" if region else correct


def _beyond_assumptions(context: Context, case: Case) -> list[Case]:
    """Cases where the derivation's assumptions fail though the model's switches stand, as on a root's other branch."""
    if not case.points or not (assumed := assumptions(context, case)):
        return []
    start = case.points[0]
    own = case.side(start.parameters)

    def met(values: Values) -> Side | None:
        parameters = case.resolved(values)
        if case.side(parameters) != own:
            return None
        return tuple(one.xreplace(point_of(parameters)) == sympy.true for one in assumed)

    involved = [name for name in case.single(start) if any(one.has(sympy.Symbol(name)) for one in assumed)]
    return [case.about(values) for values in crossings(case, met, case.values(start.parameters), involved)]


def claim_switches(context: Context, node: Node, case: Case, point: Reference) -> list[Node]:
    """In the model's parameters. Near this point, rho is in proportion to the heavy-load one, or to its inverse."""
    found = []
    with suppress(OrbitqError, TooLargeError):
        found = switches([context.notation.written_out(node)])
        if "rho" in names(*found) and context.letters.get("rho") == "rho":
            ratio = apply("*", case.heavy, 1 / Fraction(to_fraction(point.heavy.critical)))
            load = ratio if point.heavy.raises_load else apply("^", ratio, -1)
            found = [substitute(switch, {"rho": load}) for switch in found]
    return found


def across_the_claim(context: Context, node: Node, case: Case, start: Sample) -> Iterator[Reference]:
    """Points, stable or not, on the other sides of the claim's own switches."""
    own, laws = context.notation.switches(node), start.point.laws
    if not own:
        return

    used = set().union(*map(context.notation.uses, own))

    def side(values: Values) -> Side:
        sample, signs = Sample(context.point_for(used, case, values, laws), start.arguments), []
        for switch in own:
            with suppress(OrbitqError):  # it may have no value here
                signs.append(sign(context.numeric(switch, sample)))
        return tuple(signs)

    is_direct = used & case.model.defaults.keys() <= {*case.free, *case.counts} and not context.needs_reference(used)
    movable = [name for name in case.single(start.point) if name in used or not is_direct]
    written = claim_switches(context, node, case, start.point)
    for values in crossings(case, side, case.values(start.point.parameters), movable, written):
        yield case.point(values, laws)


def across_the_laws(context: Context, node: Node, case: Case, start: Sample) -> Iterator[Reference]:
    """Points, stable or not, at which a law of another variance throws one of the claim's own switches."""
    switched, point = context.notation.switches(node), start.point
    own = {one: context.notation.uses(one) for one in switched}
    clocks = {clock.symbol: (key, clock) for key, clock in case.model.clocks.items() if key in point.laws}

    def side(other: Reference) -> Side:
        return tuple(sign(context.numeric(switch, Sample(other, start.arguments))) for switch in own)

    seen, values = set[Side](), Variation(case.values(point.parameters))
    for symbol, (key, clock) in clocks.items():
        if symbol not in case.arbitrary or not any(reads_law(clock, used) for used in own.values()):
            continue
        for variation in variations(case.arbitrary[symbol]):
            with suppress(OrbitqError):
                seen = seen or {side(point)}
                shapes = {symbol: varying(variation, point.laws[key])}
                changes, _, laws = case.family.with_other_laws(values, rounded, shapes)
                other = case.point(changes, {**point.laws, **laws}, QUICK)
                if (there := side(other)) not in seen:
                    seen.add(there)
                    yield other


def _sizes(cases: Sequence[Case]) -> str:
    """The sizes of some cases, to end a sentence."""
    sizes = {name: sorted({case.parameters.number(name) for case in cases}) for name in sorted(cases[0].counts)}
    return ", for " * bool(sizes) + "; ".join(f"{name} = {', '.join(map(str, own))}" for name, own in sizes.items())
